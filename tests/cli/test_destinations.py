"""A command writes all of its files or none, and a file stays its owner's."""

import errno
import os
import stat
import tempfile
from contextlib import contextmanager, nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

from polyquery.cli import destinations
from polyquery.files import replacing

NEW = "plan --degree 2 --budget 6 --domain 20 80 --out runs.csv"
EXTEND = "plan runs.csv --extend 2"
OWNER, COLLEAGUE, GROUP = 61001, 61002, 61003
IS_ROOT = os.name == "posix" and os.geteuid() == 0
needs_root = pytest.mark.skipif(not IS_ROOT, reason="only root can act as two users")


@contextmanager
def as_colleague():
    """Root may write anything, so it acts as an ordinary member of the group."""
    if not IS_ROOT:
        yield
        return
    group = os.getegid()
    os.setegid(GROUP)
    os.seteuid(COLLEAGUE)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(group)


@pytest.fixture
def sheet(run, tmp_path):
    """A planned sheet in a folder that anyone may enter, as pytest's own are not."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        os.chdir(folder)
        # Another user may be unable to read Python's own files, so these import all that is needed.
        assert [run(line).status for line in (f"{NEW} --seed 0", EXTEND, "plan runs.csv")] == [0, 0, 2]
        for file in Path().iterdir():
            file.chmod(0o666)
        yield Path("runs.csv")
        os.chdir(tmp_path)


def snapshot():
    return {file.name: file.read_bytes() for file in Path().iterdir()}


def refuse_to_replace(monkeypatch, name):
    """As Windows does with a file that Excel has open."""
    replace = os.replace

    def refusing(source, target):
        if Path(target).name == name and not Path(source).parent.name.startswith(".polyquery"):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


@pytest.mark.parametrize("name", ["runs.csv", "runs.plan.json"])
@pytest.mark.parametrize("command", [f"{NEW} --seed 1 --force", EXTEND])
def test_a_read_only_file_keeps_both_as_they_are(run, sheet, command, name):
    before = snapshot()
    Path(name).chmod(0o444)
    with as_colleague():
        outcome = run(command)
    assert outcome.status == 2 and f"{name} cannot be written" in outcome.err and snapshot() == before


@pytest.mark.parametrize("has_link", [False, True])
@pytest.mark.parametrize("name", ["runs.csv", "runs.plan.json"])
@pytest.mark.parametrize("command", [f"{NEW} --seed 1 --force", EXTEND])
def test_a_file_that_is_opened_elsewhere_meanwhile_keeps_both(
    run, sheet, monkeypatch, command, name, has_link
):
    if has_link:
        Path("link").hardlink_to("runs.plan.json" if name == sheet.name else sheet)
    before = snapshot()
    refuse_to_replace(monkeypatch, name)
    outcome = run(command)
    assert (outcome.status, outcome.out) == (1, "") and name in outcome.err and snapshot() == before


@pytest.mark.parametrize("command", ["approx x --degree 1 --out model.json", NEW])
def test_nothing_is_written_without_its_plot(run, monkeypatch, command):
    pytest.importorskip("matplotlib")
    refuse_to_replace(monkeypatch, "plot.svg")
    assert run(f"{command} --plot plot.svg").status == 1 and snapshot() == {}


def test_a_hard_link_gets_the_new_rows(run, sheet):
    Path("link.csv").hardlink_to(sheet)
    assert run(EXTEND).status == 0
    assert sheet.samefile("link.csv") and len(sheet.read_text().splitlines()) == 1 + 10
    assert set(snapshot()) == {"runs.csv", "runs.plan.json", "link.csv"}


@needs_root
@pytest.mark.parametrize("is_colleague", [False, True])
def test_a_shared_sheet_keeps_its_owner_and_group(run, sheet, is_colleague):
    for file in Path().iterdir():
        os.chown(file, OWNER, GROUP)
        file.chmod(0o660)
    with as_colleague() if is_colleague else nullcontext():
        assert run(EXTEND).status == 0
    access = [(s.st_uid, s.st_gid, stat.S_IMODE(s.st_mode)) for s in map(Path.stat, Path().iterdir())]
    assert access == [(OWNER, GROUP, 0o660)] * 2 and len(sheet.read_text().splitlines()) == 1 + 10


@pytest.mark.parametrize("failures", [1, 2])
def test_a_rewrite_in_place_that_fails_is_undone_or_names_the_old_content(run, sheet, monkeypatch, failures):
    Path("link.csv").hardlink_to(sheet)
    before, overwrite, left = snapshot(), replacing._overwrite, iter(range(failures))

    def failing(file, content):
        if file.name == sheet.name and next(left, None) is not None:
            overwrite(file, content[:9])
            raise OSError(errno.EIO, "Input/output error")
        overwrite(file, content)

    monkeypatch.setattr(replacing, "_overwrite", failing)
    outcome = run(EXTEND)
    assert outcome.status == 1
    if failures == 1:
        assert snapshot() == before
    else:
        (backup,) = Path().glob(".polyquery-*")
        assert backup.name in outcome.err and backup.read_bytes() == before[sheet.name]


def test_where_case_is_ignored_the_model_cannot_overwrite_the_log(run, monkeypatch):
    monkeypatch.setattr(destinations, "sys", SimpleNamespace(platform="darwin"))
    outcome = run("approx x --degree 1 --log Runs.json --out runs.json")
    assert outcome.status == 2 and "would be overwritten" in outcome.err and snapshot() == {}
