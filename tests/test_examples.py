import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.compiled import TRAPPING, compiled, stated_error

EXAMPLES = Path(__file__).parents[1] / "examples"
# NIST's ITS-90 reference function of the type T thermocouple from 0 to 400 °C: mV, in powers of °C.
TYPE_T = [
    0,
    0.387481063640e-01,
    0.332922278800e-04,
    0.206182434040e-06,
    -0.218822568460e-08,
    0.109968809280e-10,
    -0.308157587720e-13,
    0.454791352900e-16,
    -0.275129016730e-19,
]


def run(name, capsys):
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return capsys.readouterr().out


def test_the_pendulums_estimated_error_is_the_true_one(capsys):
    estimated, true = map(float, re.findall(r"maximum error (\S+)", run("pendulum.py", capsys)))
    assert true < 2e-3 and estimated == pytest.approx(true, rel=0.25)


def test_the_thermocouples_minimax_fit_beats_nists_polynomial(tmp_path, capsys, monkeypatch):
    celsius, table = np.arange(401), tmp_path / "type_t.csv"
    millivolts = np.polynomial.polynomial.polyval(celsius, TYPE_T)
    rows = np.column_stack([celsius, millivolts])
    np.savetxt(table, rows, fmt="%.3f", delimiter=",", header="celsius,millivolts")  # rounded as NIST's is
    monkeypatch.setattr(sys, "argv", ["", str(table)])
    error = float(re.search(r"maximum error (\S+) °C on 401 rows", run("thermocouple.py", capsys))[1])
    assert error == pytest.approx(0.0222, abs=1e-4)


def test_the_thermistors_compiled_code_meets_its_tolerance_at_every_count(tmp_path, capsys):
    (code,) = compiled(tmp_path, [source := run("thermistor.py", capsys)], TRAPPING)
    counts = np.arange(142, 3996)
    celsius = 1 / (1 / 298.15 + np.log(counts / (4096 - counts)) / 3950) - 273.15
    error = np.abs(code(counts) / 256 - celsius).max()
    assert error == pytest.approx(stated_error(source), rel=0.05) and error <= 0.05
    assert code([2048]) == 25 * 256 and (np.diff(code(np.arange(4096))) <= 0).all()


def test_the_experiment_goes_through_a_sheet_to_the_optimum_and_a_report(tmp_path, capsys, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path)])
    printed = run("experiment.py", capsys)
    temp, time, catalyst = re.search(r"best setting (\S+) °C for (\S+) minutes on (\w+)", printed).groups()
    assert (float(temp), float(time), catalyst) == (pytest.approx(65, abs=1), pytest.approx(35, abs=1), "Pd")
    assert float(re.search(r"its yield is (\S+),", printed)[1]) == pytest.approx(90, abs=1)
    assert "Pd" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(SystemExit, match="may hold results"):
        run("experiment.py", capsys)


def test_the_throw_depends_most_on_its_speed_and_the_error_is_honest(capsys):
    printed = run("sensitivity.py", capsys)
    estimated, true = map(float, re.findall(r"RMS error (\S+)", printed))
    assert "total Sobol indices speed" in printed and true < 1.5 * estimated < 0.1


# Whether 80 calls settle the chance is for the direct runs to show, as that warning advises.
@pytest.mark.filterwarnings("ignore:the fit is too uncertain for the chance")
def test_the_risk_of_ignition_agrees_with_direct_runs(capsys, monkeypatch):
    pytest.importorskip("cantera")
    monkeypatch.setattr(sys, "argv", [""])
    runpy.run_path(str(EXAMPLES / "ignition.py"))["main"]([1000, 1200], direct_runs=500)
    found = re.search(r"calls: (\S+)\n.*runs: (\S+) ± (\S+)", capsys.readouterr().out)
    risk, direct, noise = map(float, found.groups())
    assert 4 * noise < direct and abs(risk - direct) < 3 * noise
