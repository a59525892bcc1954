"""Compiling exported C strictly, and calling it on arrays."""

import functools
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wconversion", "-Wdouble-promotion"]
PLAIN = ["-ffp-contract=off"]
FUSED = ["-O2", "-march=native", "-ffp-contract=fast"]
# A signed overflow or a bad shift ends the program.
TRAPPING = ["-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]

_SIGNATURE = re.compile(r"^(\w+) (\w+)\(((float|int32_t) .*)\)$", re.MULTILINE)


def stated_error(source):
    return float(re.search(r"error ([\d.e+-]*\d)", source)[1])


def stated_rounding(source):
    return float(re.search(r"by up to ([\d.e+-]*\d)", source.replace("\n * ", " "))[1])


def _shape_of(source):
    """The name of its function, the C type, and the counts of inputs and of outputs, or None for a result."""
    _, name, parameters, kind = _SIGNATURE.search(source).groups()
    outputs = re.search(r"\[(\d+)\]", parameters)
    return name, kind, parameters.count(",") + (not outputs), outputs and int(outputs[1])


def _case(place, source):
    name, kind, inputs, outputs = _shape_of(source)
    x = ", ".join(f"x[{j}]" for j in range(inputs))
    call = f"{name}({x}, y)" if outputs else f"y[0] = {name}({x})"
    return (
        f"if (which == {place}) {{ {kind} x[{inputs}], y[{outputs or 1}];\n"
        f"while (fread(x, sizeof x, 1, stdin)) {{ {call}; fwrite(y, sizeof y, 1, stdout); }} }}\n"
    )


def compiled(folder, sources, flags):
    """For each source, a function of an array with a row for each call."""
    if not (compiler := shutil.which("cc") or shutil.which("gcc")):
        pytest.skip("there is no C compiler")
    main = "#include <stdio.h>\n#include <stdlib.h>\nint main(int count, char **words) {\n"
    main += "const int which = atoi(words[count - 1]);\n" + "".join(map(_case, range(len(sources)), sources))
    program = Path(tempfile.mkdtemp(dir=folder), "fit")
    program.with_suffix(".c").write_text("".join(sources) + main + "return 0;\n}\n", "ascii")
    subprocess.run([compiler, *STRICT, *flags, "fit.c", "-o", "fit", "-lm"], cwd=program.parent, check=True)

    def call(place, x):
        _, kind, _, outputs = _shape_of(sources[place])
        dtype = np.float32 if kind == "float" else np.int32
        printed = subprocess.check_output([program, str(place)], input=np.asarray(x).astype(dtype).tobytes())
        return np.frombuffer(printed, dtype).astype(float).reshape((-1, outputs) if outputs else -1)

    return [functools.partial(call, place) for place in range(len(sources))]
