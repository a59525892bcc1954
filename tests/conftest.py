import json
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from polyquery.cli import main
from polyquery.files import scratch
from polyquery.files.tables.blocks import file_lines, sources

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of public reference data, which lives beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the public reference data (../shared) is absent")
    return folder


@pytest.fixture
def cluster():
    """The client of two Dask worker processes on loopback."""
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(scheduler_port=0, **options) as local, distributed.Client(local) as client:
        yield client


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


@pytest.fixture
def in_small_blocks(monkeypatch):
    """Lets a few rows take the way of a large file."""

    def shrink(block_bytes=90, in_memory=2000):
        monkeypatch.setattr(file_lines, "BLOCK_BYTES", block_bytes)
        monkeypatch.setattr(sources, "CHUNK_BYTES", 37)
        monkeypatch.setattr(scratch, "BLOCK_ROWS", 7)
        monkeypatch.setattr(scratch, "IN_MEMORY", in_memory)

    return shrink
