"""The rules of Windows for `--command`, applied on another system."""

import os
from pathlib import Path

import pytest

from polyquery import InputError
from polyquery.cli.callables import template
from polyquery.cli.callables.template import Template

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the batch file is a shell script")


@pytest.fixture(autouse=True)
def batch_file(run, monkeypatch, tmp_path):
    monkeypatch.setattr(template, "_IS_WINDOWS", True)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    Path("sim.bat").write_text("#!/bin/sh\necho $1\n")
    Path("sim.bat").chmod(0o755)


@pytest.mark.parametrize("program", ["sim", "./sim", "sim.bat"])
def test_a_batch_file_is_started_without_its_suffix(run, program):
    outcome = run("approx", "--command", program + " {x}", "--degree 1 --budget 4 --json")
    assert outcome.json["coefficients"] == pytest.approx([0, 1], abs=1e-12)


def test_the_first_folder_on_the_path_wins_whatever_the_suffix(monkeypatch, tmp_path):
    Path("later").mkdir()
    Path("later/sim.exe").touch(0o755)
    monkeypatch.setenv("PATH", os.pathsep.join([str(tmp_path), str(tmp_path / "later")]))
    assert Template("sim {x}", ["x"]).fill({"x": 0.5}) == [str(tmp_path / "sim.bat"), "0.5"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r"C:\O'Brien\in.dat", [r"C:\O'Brien\in.dat"]),
        (r"C:\O'Brien\in.dat C:\O'Brien\out.dat", [r"C:\O'Brien\in.dat", r"C:\O'Brien\out.dat"]),
        (r'"C:\O Brien\" --to="D:\R & D"', ["C:\\O Brien\\", r"--to=D:\R & D"]),
        (r"""'a | b' --name='c d' "" \\host\share""", ["a | b", "--name=c d", "", r"\\host\share"]),
    ],
)
def test_paths_arrive_whole(text, words):
    assert Template(f"sim {{x}} {text}", ["x"]).fill({"x": 0.5})[2:] == words


@pytest.mark.parametrize(
    ("text", "message"),
    [('"C:\\in', "no closing quotation"), (r"C:\| more", "without a shell"), ('"R&D"', "batch file")],
)
def test_what_would_be_mangled_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Template(f"sim {{x}} {text}", ["x"])
