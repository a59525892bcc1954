"""Missing-value codes."""

import numpy as np
import pytest


@pytest.mark.parametrize(
    ("remark", "cells", "missing", "left_out", "said"),
    [
        ("", "1 2 -999 4", (), 1, "customary"),
        ("", "1 9999 -999 4 5", (), 2, "customary"),
        ("", "-30 5 -99.9 35", (), 1, "customary"),
        ("", "1 2 3 1e20", (), 1, "customary"),
        ("", "0 120 -99.9 480", (), 0, "only negative"),
        ("", "200 500 800 999", (), 0, None),
        ("", "-150 -99 -20 10", (), 0, None),
        ("# no data: -1", "0 12 -1 31", (), 1, "the file's"),
        ("# missing: 999", "500 999 1500 2000", (), 0, "pass --missing 999"),
        ("# 2 months are missing", "1 2 3 4", (), 0, None),
        ("", "371 0 373 0 375", (), 0, "pass --missing 0"),
        ("", "371 0 373 0 375", ("0",), 2, "as --missing says"),
        ("", "1 BDL 3 4", ("BDL",), 1, None),
        ("# missing: -999", "1 2 -999 4", ("none",), 0, None),
    ],
)
def test_codes(read, remark, cells, missing, left_out, said):
    rows = "".join(f"{n},{cell}\n" for n, cell in enumerate(cells.split()))
    values, warnings = read(f"{remark}\nx,y\n{rows}", missing=missing).column_and_warnings("y")
    assert np.isnan(values).sum() == left_out
    assert said in " ".join(warnings) if said else not warnings
