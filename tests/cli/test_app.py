"""What all commands share."""

import io
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("line", "first", "last", "name"),
    [
        ("fit t.csv --x x --y b --degree 1", "--sigma b", "--sigma a", "--sigma"),
        ("approx x --degree 1", "--domain -1 1", "--domain -2 2", "--domain"),
        ("approx x --degree 1", "--progress", "--no-progress", "--progress/--no-progress"),
        ("plan --degree 1 --seed 0", "--budget 5", "--budget=6", "--budget"),
    ],
)
def test_an_option_given_twice_draws_a_warning_and_the_last_counts(run, line, first, last, name):
    Path("t.csv").write_text("x,a,b\n0,1,5\n1,2,7\n2,3,9\n3,4,11\n")
    once, twice = run(f"{line} {last}"), run(f"{line} {first} {last}")
    assert (twice.status, twice.out) == (0, once.out)
    assert twice.err == f"warning: {name} is given 2 times, and only the last one counts\n{once.err}"


def test_an_option_that_repeats_by_design_draws_none(run):
    outcome = run("approx a+b --var a=0:1 --var b=0:1 --degree 1")
    assert (outcome.status, outcome.err) == (0, "")


@pytest.mark.parametrize(("is_terminal", "name"), [(False, "ΔT"), (True, r"\u0394T")])
@pytest.mark.parametrize(("stream", "flags"), [("stdout", ""), ("stderr", "--step absent=1")])
def test_a_pipe_gets_utf_8_whatever_the_code_page(run, monkeypatch, stream, flags, is_terminal, name):
    class Sink(io.BytesIO):
        def isatty(self):
            return is_terminal

    with monkeypatch.context() as patch:
        patch.setattr(sys, stream, text := io.TextIOWrapper(Sink(), "cp1252", write_through=True))
        run(f"plan --degree 1 --var ΔT=0:1 {flags}")
    assert name in text.buffer.getvalue().decode()
