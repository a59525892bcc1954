import codecs
import os
from pathlib import Path

import pytest

from polyquery.cli.callables.decoding import decoded
from polyquery.cli.callables.last_number import OutputError, last_number


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", ["-12.75", "step 3\r\nΔT = −12.75 °C\r\n", "–1275e–2\n", "\u201112.75"])
def test_unicode_is_read_whole(text, encoding):
    assert last_number(decoded(text.encode(encoding))) == -12.75


@pytest.mark.parametrize(
    "output", ["Höhe: -12.75°C".encode("cp1252"), b"-12.75\n\0", "結果 -12.75\n".encode("utf-16")]
)
def test_other_characters_do_no_harm_away_from_the_numbers_start(output):
    assert last_number(decoded(output)) == -12.75


@pytest.mark.parametrize(
    "output",
    [
        "7 –12.75".encode("cp1252"),
        "7 –12.75".encode("mac-roman"),
        "7 1.5e–3".encode("cp1252"),
        "7 1\xa0234.5".encode("cp1252"),
        "7 −12.75".encode("shift-jis"),
        "7 −12.75".encode("cp1252", "replace"),
        "7 —12.75".encode(),
        "-12.75\n".encode("utf-32"),
        b"run 7\n" + "-12.75\n".encode("utf-16-le"),
        codecs.BOM_UTF16_LE + "run 7\n".encode("utf-16-le") + b"-12.75",
    ],
)
def test_a_number_whose_start_is_unclear_is_a_failed_call(output):
    with pytest.raises(OutputError):
        last_number(decoded(output))


@pytest.mark.skipif(os.name != "posix", reason="needs cat")
def test_a_program_may_print_utf_16(run):
    Path("output").write_text("drag = -12.75\r\n", "utf-16")
    outcome = run("approx", "--command", "sh -c 'cat output' {x}", "--degree 0 --budget 2 --json")
    assert outcome.json["coefficients"] == pytest.approx([-12.75])
