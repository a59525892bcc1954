import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name, capsys):
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return capsys.readouterr().out


def test_the_pendulums_estimated_error_is_the_true_one(capsys):
    estimated, true = map(float, re.findall(r"maximum error (\S+)", run("pendulum.py", capsys)))
    assert true < 2e-3 and estimated == pytest.approx(true, rel=0.25)


def test_the_thermocouples_minimax_fit_beats_nists_polynomial(shared, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(shared / "reference" / "thermocouple_type_t.csv")])
    error = float(re.search(r"maximum error (\S+) °C on 401 rows", run("thermocouple.py", capsys))[1])
    assert error == pytest.approx(0.0222, abs=1e-4)


def test_the_experiment_finds_the_best_setting(capsys):
    best = float(re.search(r"best setting (\S+)", run("experiment.py", capsys))[1])
    assert best == pytest.approx(60, abs=1)


def test_the_throw_depends_most_on_its_speed_and_the_error_is_honest(capsys):
    printed = run("sensitivity.py", capsys)
    estimated, true = map(float, re.findall(r"RMS error (\S+)", printed))
    assert "total Sobol indices speed" in printed and true < 1.5 * estimated < 0.1
