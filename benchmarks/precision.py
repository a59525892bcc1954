"""Compiled float32 and q15 code, against the coefficients of Sollya's `fpminimax` in the same arithmetic.

python -m benchmarks.precision [NAME ...]

It needs a C compiler and Sollya. Errors are against the function itself. Sollya's coefficients go into
Horner's rule in x, and in x minus each end and the middle of the interval; the best of those counts.
"""

import math
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import polyquery as pq


class Case(NamedTuple):
    name: str
    formula: str  # in Sollya's words, which are also C's and Python's
    low: float
    high: float
    degrees: tuple[int, ...]
    is_odd: bool = False
    is_relative: bool = False


CASES = [
    Case("sin", "sin(x)", 0, math.pi / 2, (3, 5, 6, 7, 9)),
    Case("sin odd", "sin(x)", 0, math.pi / 2, (5, 7, 9, 11), is_odd=True),
    Case("sin relative", "sin(x)", 2**-20, math.pi / 4, (5, 7, 9), is_odd=True, is_relative=True),
    Case("exp2", "pow(2, x)", 0, 1, (3, 4, 5, 6, 8)),
    Case("exp2 relative", "pow(2, x)", -0.5, 0.5, (4, 5, 6), is_relative=True),
    Case("log2", "log2(x)", 1, 2, (3, 5, 7, 8, 10)),
    Case("cos", "cos(x)", -3, 3, (6, 10, 14)),
    Case("atan", "atan(x)", -1, 1, (7, 15, 19), is_odd=True),
    Case("sqrt", "sqrt(x)", 0.25, 1, (4, 9, 13), is_relative=True),
    Case("erf", "erf(x)", 0, 3, (8, 14)),
    Case("tanh", "tanh(x)", 0, 4, (9, 16)),
    Case("log", "log(x)", 100, 300, (5, 10)),
]
FUSING = {"plain": ["-ffp-contract=off"], "fused": ["-march=native", "-ffp-contract=fast"]}
TRIED = 2_000_000  # float32 arguments; in q15, all are

MAIN = """
#include <math.h>
#include <stdio.h>
static double truth(double x) {{ return {formula}; }}
int main(void) {{
    float (*const codes[])(float) = {{{names}}};
    double worst[{count} + 1] = {{0}};
    for (long i = 0; i <= {tried}; i++) {{
        const float x = (float)({low!r} + ({high!r} - {low!r}) * ((double)i / {tried}));
        const double y = truth(x), unit = {relative} ? fabs(y) : 1;
        for (int k = 0; k < {count}; k++) worst[k] = fmax(worst[k], fabs(codes[k](x) - y) / unit);
    }}
    for (int32_t x = (int32_t)ceil({low!r} * 32768); x <= {high!r} * 32768; x++)
        worst[{count}] = fmax(worst[{count}], fabs(fixed(x) - 32768 * truth(x / 32768.0)));
    for (int k = 0; k <= {count}; k++) printf("%.17g\\n", worst[k]);
}}
"""


def sollyas_code(case, degree, centre, name):
    """None if Sollya finds nothing."""
    powers = list(range(1, degree + 1, 2) if case.is_odd else range(degree + 1))
    formula = re.sub(r"\bx\b", f"(x + {centre!r})", case.formula.replace("pow(2, x)", "2^x"))
    low = max(case.low, 2**-20) if case.is_odd else case.low  # odd powers determine nothing at or across 0
    script = (
        f"verbosity = 0!; p = fpminimax({formula}, [|{', '.join(map(str, powers))}|], [|single...|], "
        f"[{low - centre!r}; {case.high - centre!r}], {'relative' if case.is_relative else 'absolute'});"
        + "".join(f"print(coeff(p, {power}));" for power in powers[::-1])
        + "quit;\n"
    )
    printed = subprocess.run(["sollya"], input=script, capture_output=True, text=True, check=False).stdout
    try:
        first, *rest = [f"{float(word).hex()}f" for word in printed.split()]
    except ValueError:
        return None
    steps = "".join(f"y = y * {'z' if case.is_odd else 'u'} + {it}; " for it in rest)
    start = f"float u = x - {float(centre).hex()}f, z = u * u, y = {first};"
    return f"float {name}(float x) {{ {start} {steps} return y{' * u' * case.is_odd}; }}\n"


def errors(case, sources, names, flags):
    """Those of the float32 functions, and then that of q15 in last bits."""
    settings = {"names": ", ".join(names), "count": len(names), "relative": int(case.is_relative)}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "main.c").write_text(
            "".join(sources) + MAIN.format(tried=TRIED, **case._asdict(), **settings)
        )
        subprocess.run(["cc", "-O2", *flags, "main.c", "-o", "main", "-lm"], cwd=folder, check=True)
        return np.array(subprocess.check_output([Path(folder, "main")]).split(), float)


def compare(case, degree):
    fit = pq.fit(
        lambda x: eval(case.formula, vars(math).copy(), {"x": x}),
        degree,
        domain=(case.low, case.high),
        p=math.inf,
        powers="odd" if case.is_odd else None,
        weight="relative" if case.is_relative else None,
    )
    ours = [
        fit.to_code("c", name="fixed", precision="q15"),
        fit.to_code("c", name="ours", precision="float32"),
    ]
    stated = float(re.search(r"error (\S+)", ours[1])[1])
    centres = np.float32(
        [0] if case.is_odd else [0, case.low, case.high, (case.low + case.high) / 2]
    ).tolist()
    codes = {f"sollya{k}": sollyas_code(case, degree, it, f"sollya{k}") for k, it in enumerate(set(centres))}
    codes = {name: code for name, code in codes.items() if code}
    row = f"{case.name:14}{degree:3}"
    for flags in FUSING.values():
        own, *theirs, last_bits = errors(case, [*ours, *codes.values()], ["ours", *codes], flags)
        row += f"{own:11.2e}{own / min(theirs, default=math.nan):8.2f}{own / stated:8.2f}"
    return row + f"{last_bits:11.3f}" + ("" if case.is_relative else f"{last_bits - 32768 * fit.error:8.3f}")


def main():
    if missing := [program for program in ("cc", "sollya") if not shutil.which(program)]:
        sys.exit(f"skipped, for want of {' and '.join(missing)}")
    heads = "".join(f"{name:>11}/Sollya /stated" for name in FUSING).replace("/Sollya", " /Sollya")
    print(f"{'function, degree':17}{heads}  q15, bits  beyond the fit's")
    for case in CASES:
        if len(sys.argv) == 1 or case.name in sys.argv[1:]:
            for degree in case.degrees:
                print(compare(case, degree), flush=True)


if __name__ == "__main__":
    main()
