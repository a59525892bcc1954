import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")

# A child that ignores a polite request to end. It holds the pipe "alive" open for as long as it lives.
STUBBORN = "(trap '' TERM; exec 3>alive; echo $1 >> hanging; exec sleep 60) & wait"


def write_sim(body, first_line="#!/bin/sh"):
    Path("sim").write_text(f"{first_line}\n{body}\n")
    Path("sim").chmod(0o755)


def lines(name):
    return Path(name).read_text().splitlines() if Path(name).exists() else []


def logged():
    return [json.loads(line) for line in lines("runs.jsonl")[1:]]


def wait_until(condition):
    deadline = time.monotonic() + 40
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def all_ended(run):
    """Whether every child that opened the pipe "alive" is gone."""
    os.mkfifo("alive")
    with os.fdopen(os.open("alive", os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as pipe:
        yield lambda: pipe.read(1) == b""


@pytest.mark.parametrize("workers", [1, 3])
def test_x_arrives_in_full_precision_and_the_output_stays_out(run, workers):
    write_sim(r'printf "\377 step 1\n%s\n" "$1"; echo "took 12 s" >&2')
    flags = f"--degree 1 --budget 12 --domain -1e-7 3e-7 --workers {workers} --log runs.jsonl --json"
    outcome = run("approx", "--command", "./sim --speed={x}", flags)
    assert (outcome.json["n_queries"], outcome.err) == (12, "")
    assert [call["y"] for call in logged()] == [call["x"] for call in logged()]


def test_words_reach_the_program_as_they_are(run):
    write_sim('printf "%s\\n" "$@" > words; echo 1')
    command = "./sim 'a | b' $HOME * {y} #{x},{x}"
    assert run("approx", "--command", command, "--degree 0 --budget 1 --log runs.jsonl").status == 0
    x = logged()[0]["x"]
    assert lines("words") == ["a | b", "$HOME", "*", "{y}", f"#{x},{x}"]


def test_workers_run_at_once(run):
    write_sim("echo $1 >> calls; until [ $(wc -l < calls) -ge 3 ]; do sleep 0.01; done; echo $1")
    result = run("approx", "--command", "./sim {x}", "--degree 1 --budget 6 --workers 3 --timeout 30 --json")
    assert result.json["failures"] == []


@pytest.mark.parametrize(
    ("failure", "reason"),
    [
        ("echo 5; echo mesh is torn >&2; exit 3", "exit status 3: mesh is torn"),
        ("echo 5; kill -KILL $$", "ended by signal 9"),
        ("echo 5 NaN", "'NaN'"),
        ("echo 5,5", "decimal point"),
        ("echo 1e999", "inf"),
        ("cat", "nothing was printed"),
    ],
)
def test_a_failed_run_is_a_failed_call(run, failure, reason):
    write_sim(f"case $1 in -1.0) {failure};; *) echo $1;; esac")
    result = run("approx", "--command", "./sim {x}", "--degree 1 --budget 12 --json").json
    assert result["coefficients"] == pytest.approx([0, 1], abs=1e-12)
    (failed,) = result["failures"]
    assert failed["x"] == -1 and reason in failed["reason"]


def test_a_timeout_ends_the_children_too(run, all_ended):
    write_sim(f"echo 5; {STUBBORN}")
    outcome = run("approx", "--command", "./sim {x}", "--degree 0 --budget 1 --timeout 1")
    assert outcome.status == 1 and "timed out after 1 s" in outcome.err
    assert lines("hanging")
    wait_until(all_ended)


@pytest.mark.parametrize(("name", "workers"), [("SIGINT", 1), ("SIGINT", 2), ("SIGTERM", 2)])
def test_an_interrupted_fit_ends_its_runs_and_resumes(run, all_ended, name, workers):
    write_sim(f"echo $1 >> calls; if [ $(wc -l < calls) -gt 5 ]; then {STUBBORN}; fi; echo $1")
    words = ["approx", "--command", "./sim {x}", "--degree=3", "--budget=20", "--log=runs.jsonl", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "polyquery", *words, f"--workers={workers}"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        try:
            wait_until(lambda: len(lines("hanging")) == workers)
        finally:
            process.send_signal(signal.Signals[name])
        err = process.communicate(timeout=40)[1]
    assert process.returncode == 1
    assert "to resume" in err and err.splitlines()[1:] == ["error: interrupted"]
    wait_until(all_ended)
    finished = {repr(call["y"]) for call in logged()}
    assert finished == set(lines("calls")) - set(lines("hanging"))

    write_sim("echo $1 >> later; echo $1")
    assert run(*words).json["n_queries"] == len(finished) + len(lines("later")) == 20
    assert finished.isdisjoint(lines("later"))


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("./absent {x}", "", "no program './absent'"),
        ("sim {x}", "", "write ./sim"),
        ("./notes {x}", "", "make it executable"),
        ("./sim", "", "must contain {x}"),
        ("./sim {x:.3f}", "", "must contain {x}"),
        ("", "", "must contain {x}"),
        ("./sim '{x}", "", "no closing quotation"),
        ("./sim {x} | tail -1", "", "without a shell"),
        ("./sim {x} 2>&1", "", "without a shell"),
        ("./sim", "{x}", "put the whole command in quotes"),
        ("./sim {x}", "--timeout 0", "--timeout"),
        ("./sim {x}", "--timeout nan", "--timeout"),
        ("./sim {x}", "--workers 5000", "--workers"),
    ],
)
def test_bad_input_is_refused_before_any_call(run, command, flags, message):
    write_sim("echo $1 >> calls")
    Path("notes").touch()
    outcome = run("approx", "--command", command, f"--degree 1 {flags}")
    assert (outcome.status, outcome.out, lines("calls")) == (2, "", [])
    assert message in outcome.err


@pytest.mark.parametrize("first_line", ["", "#!/absent/sh"])
def test_a_script_that_cannot_start_leaves_no_call_in_the_log(run, first_line):
    write_sim("echo 1", first_line)
    outcome = run("approx", "--command", "./sim {x}", "--degree 1 --log runs.jsonl")
    assert (outcome.status, logged()) == (2, [])
    assert "#! line" in outcome.err
