import dataclasses
import inspect
import itertools
import re
import tomllib
from pathlib import Path

import pytest
import typer

import polyquery as pq
from polyquery.cli.app import app

ROOT = Path(__file__).parents[1]
REFERENCE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", pq.__all__)
def test_the_reference_has_every_public_name_argument_and_member(name):
    thing = getattr(pq, name)
    if signature := re.search(rf"pq\.{name}(\((?:[^()]|\([^()]*\))*\))", REFERENCE):
        listed = re.findall(r"[(,]\s*([A-Za-z_]+)", signature[1])
        assert listed == list(inspect.signature(thing).parameters)
    else:
        assert re.search(rf"`(pq\.)?{name}[`.]", REFERENCE)
    if name in ("Fit", "Fits", "Design", "Study", "Oracle", "Solution", "Coreset"):
        fields = (
            [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        members = {member for member in [*dir(thing), *fields] if not member.startswith("_")}
        assert {member for member in members if not re.search(rf"`{name}\.{member}[`(]", REFERENCE)} == set()


def test_every_option_is_documented():
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(app).commands.values()
    options = {parameter.opts[0] for command in commands for parameter in command.params}
    assert {
        option for option in options if option[0] == "-" and not re.search(f"`{option}[` ]", page)
    } == set()


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_oldest_versions_that_tox_installs_are_those_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = itertools.chain(project["dependencies"], *project["optional-dependencies"].values())
    floors = {text.replace(">=", "==") for text in declared if ">=" in text}
    assert floors == set(re.findall(r"(\S+==\S+)", (ROOT / "tox.ini").read_text(encoding="utf-8")))
