"""The whole command on a file, beside pandas with polyfit: python -m benchmarks.files [sizes] [shapes] [huge]

Each side is a new process, timed from its start to its end. The files are written to the temporary folder:
0.6 GB for `sizes`, and 6 GB for `huge`, which runs only if it is named. Memory is measured on Linux.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import paired

DEGREE = 5
# Not in this process, whose memory would count for its children. Each million rows repeats the first.
WRITE = """
import sys, numpy as np, pyarrow as pa
from pyarrow import csv, parquet
path, rows, shape, n = sys.argv[1], int(sys.argv[2]), sys.argv[3], 10**6
rng = np.random.default_rng(0)
x = rng.uniform(-1, 1, n)
columns = {"x": x, "y": np.sin(3 * x) + rng.normal(0, 0.1, n), "w": rng.uniform(1, 2, n)}
if shape != "17 digits":
    columns = {name: values.round(6) for name, values in columns.items()}
if shape == "12 columns":
    columns |= {f"c{j}": rng.normal(size=n).round(6) for j in range(9)}
if shape == "quoted text":
    columns = {"site": rng.choice(["north", "south, lower"], n), **columns}
if shape == "dates":
    columns["x"] = np.datetime64("2020-01-01T00:00:00") + (x * 1e8).astype(int)
if shape == "gaps":
    columns["y"] = pa.array(columns["y"], mask=rng.random(n) < 0.01)
table = pa.concat_tables([pa.table(columns)] * (rows // n))
if shape == "Parquet":
    parquet.write_table(table, path)
else:
    with pa.output_stream(path) as stream:
        csv.write_csv(table, stream)
"""
PEER = f"""
import sys, numpy as np, pandas as pd
path, shape = sys.argv[1:]
dates = ["x"] if shape == "dates" else False
table = pd.read_parquet(path) if shape == "Parquet" else pd.read_csv(path, parse_dates=dates)
table = table.dropna() if shape == "gaps" else table
x = (table.x - table.x.min()) / pd.Timedelta(days=1) if dates else table.x
print(np.polyfit(x, table.y, {DEGREE}, w=table.w**0.5 if shape == "weights" else None))
"""
COMMAND = "from polyquery.cli import main; main()"
WITHOUT_PYARROW = "import sys; sys.modules['pyarrow'] = None; " + COMMAND
SHAPES = [
    "12 columns",
    "quoted text",
    "dates",
    "gaps",
    "weights",
    "no degree",
    "gzip",
    "Parquet",
    "no pyarrow",
]


class Memory(NamedTuple):
    """Peaks in MB. `allocated` leaves out the pages of files: libraries and maps."""

    resident: float
    allocated: float


def process(program, *arguments):
    """The seconds that a program takes, and its memory."""
    # Both sides keep their bytecode, as an installed package does.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    start, peaks = time.perf_counter(), {"VmHWM": 0, "RssAnon": 0}
    with tempfile.TemporaryFile() as said:
        child = subprocess.Popen(
            [sys.executable, "-c", program, *arguments], stdout=said, stderr=said, env=environment
        )
        while child.poll() is None:
            with suppress(OSError):
                status = Path(f"/proc/{child.pid}/status").read_text()
                for name, size in re.findall(r"(VmHWM|RssAnon):\s*(\d+)", status):
                    peaks[name] = max(peaks[name], int(size) * 1024 / 1e6)
            time.sleep(0.005)
        seconds = time.perf_counter() - start
        if child.returncode:
            said.seek(0)
            sys.exit(said.read().decode())
    return seconds, Memory(*peaks.values())


def compare(rows, shape, pairs):
    """With no pairs, the peer is left out."""
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "rows.csv.gz" if shape == "gzip" else "rows.csv"))
        process(WRITE, path, str(rows), shape)
        flags = ["--degree", str(DEGREE)] * (shape != "no degree") + ["--weight", "w"] * (shape == "weights")
        program = WITHOUT_PYARROW if shape == "no pyarrow" else COMMAND

        def ours():
            return process(program, "fit", path, "--x", "x", "--y", "y", *flags)

        seconds, memory = ours()  # the first run may compile
        peer = "| | |"
        if pairs:
            run = paired(ours, lambda: process(PEER, path, shape), pairs)
            seconds, memory = run.ours, run.our_result
            peer = f"| {run.theirs:.2f} | {run.their_result.resident:.0f} | {run.ratio:.2f}"
        own = f"{seconds:.2f} | {memory.resident:.0f} | {memory.allocated:.0f}"
        print(f"| {shape} | {rows:,} | {own} {peer} |", flush=True)


def main(parts):
    print(
        "| File | Rows | Seconds | Resident MB | Allocated MB | Peer's seconds | Peer's MB | Times as fast |"
    )
    print("|---" * 8 + "|")
    if "sizes" in parts:
        for rows, pairs in [(10**6, 5), (10**7, 3)]:
            for shape in ("6 decimals", "17 digits"):
                compare(rows, shape, pairs)
    if "shapes" in parts:
        for shape in SHAPES:
            compare(10**6, shape, 3)
    if "huge" in parts:
        compare(10**8, "17 digits", 0)


if __name__ == "__main__":
    main(sys.argv[1:] or ["sizes", "shapes"])
