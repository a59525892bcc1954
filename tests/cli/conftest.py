import json
import sys
from dataclasses import dataclass

import pytest

from polyquery.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def run(capfd, monkeypatch, tmp_path):
    """Run the command in this process, in an empty folder. The last argument is split at spaces."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def run(*words):
        *first, line = words
        with pytest.raises(SystemExit) as stop:
            main([*map(str, first), *line.split()])
        return Outcome(stop.value.code, *capfd.readouterr())

    return run
