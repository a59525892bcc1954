import sys

import pytest

from polyquery.cli.callables.last_number import OutputError
from polyquery.cli.callables.outputs import printed_values


@pytest.mark.parametrize(
    "text",
    [
        'step 1\n{\n  "lift": -2,\n  "drag": 1.5, "status": "ok"\n}\ntook 3 s',
        "drag = 9\r\nlift: 9\r\ndrag = 15D-1 N\r\nlift: \u22122.\r\ntotal drag = 7\r\nmax_lift = 8",
        "drag=1.5,lift=-2",
        "drag [N] : 1.5; lift (N) : -2",
        "drag......1.5\nlift\t-2\n",
        "{'drag': 1.5, 'lift': -2.0}",
        "name,value\ndrag,1.5\nlift,-2",
    ],
)
def test_values_are_found_by_name(text):
    assert printed_values(text, ["drag", "lift"]) == {"drag": 1.5, "lift": -2}


def test_lists_gaps_and_inner_objects():
    assert printed_values("u = [1, nan 3]\nv = NaN", ["u", "v", "w"]) == {"u": [1, None, 3], "v": None}
    assert printed_values('{"a": {"b": 1}, "c": "ok", "d": [2, 3]}', ["*"]) == {"a.b": 1, "d": [2, 3]}


@pytest.mark.parametrize("text", ["drag = 1,5", "drag = 1 234.5", "drag = failed", "drag = 3/4", "lift = 1"])
def test_what_could_be_misread_is_refused(text):
    with pytest.raises(OutputError):
        printed_values(text, ["drag"])


def test_a_program_gives_the_named_results_or_else_its_last_number(run, tmp_path):
    (tmp_path / "sim.py").write_text("""import sys; print('{"a": %s, "b": 3}' % float(sys.argv[1]))""")
    words = ["approx", "--command", f'"{sys.executable}" -S sim.py {{x}}', "--json"]
    outputs = run(*words, "--degree 1 --budget 5 --output b --output a").json["outputs"]
    assert [output["coefficients"] for output in outputs] == [pytest.approx([3, 0]), pytest.approx([0, 1])]
    plain = run(*words, "--degree 1 --budget 5")
    assert plain.json["coefficients"] == pytest.approx([3, 0]) and "--output picks from a, b" in plain.err
