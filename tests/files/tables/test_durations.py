"""Elapsed times."""

import numpy as np
import pytest


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("0:05:00", 300),
        ("125:00:01.5", 450_001.5),
        ("-0:00:30", -30),
        ("01:02.5", 62.5),
        ("2 days 01:00:00", 176_400),
    ],
)
def test_forms(read, cell, seconds):
    assert read(f"t,y\n{cell},1\n").column("t")[0] / np.timedelta64(1, "s") == seconds


@pytest.mark.parametrize(("cell", "message"), [("5:30", "write all three"), ("0:61:00", "60 or more")])
def test_refusals(read, cell, message):
    with pytest.raises(ValueError, match=f"line 2.*{message}"):
        read(f"t,y\n{cell},1\n").column("t")
