"""The command line: draws the cases, runs them and prints the tables."""

import argparse
import importlib
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from . import data, few_calls, functions

PARTS = {"functions": functions, "data": data, "few_calls": few_calls}
HALVES = ("development", "held-out")


def run_case(part, seed, index, verbose=False):
    """A case depends on its part, seed and index alone. Only its own half is imported."""
    families = importlib.import_module(f"{__package__}.{HALVES[index % 2].replace('-', '_')}.{part}")
    rng = np.random.default_rng([seed, list(PARTS).index(part), index])
    result = PARTS[part].run(families, index // 2, rng, verbose)
    result.index = index
    return result


def run_part(part, options):
    count = max(2, round(PARTS[part].COUNT * options.count))
    indices = [i for i in range(count) if options.half in ("both", HALVES[i % 2])]
    run = partial(run_case, part, options.seed)
    if options.jobs == 1:
        return [run(i) for i in indices]
    with ProcessPoolExecutor(options.jobs) as pool:
        return list(pool.map(run, indices))


def parse():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.honesty")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--half", choices=[*HALVES, "both"], default="both")
    parser.add_argument("--count", type=float, default=1, help="multiplies the number of cases")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--only", type=int, metavar="I", help="rerun case I of one part, verbosely")
    parser.add_argument("--list", action="store_true", help="print each failing case")
    options = parser.parse_args()
    if not set(options.parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if options.only is not None:
        if len(options.parts) != 1:
            parser.error("--only needs exactly one part")
        if options.half not in ("both", HALVES[options.only % 2]):
            parser.error(f"case {options.only} is in the {HALVES[options.only % 2]} half")
    return options


def main():
    options = parse()
    for part in options.parts or PARTS:
        if options.only is not None:
            result = run_case(part, options.seed, options.only, verbose=True)
            print(result, "\nFaults:", ", ".join(result.faults()) or "none")
            continue
        start = time.perf_counter()
        results = run_part(part, options)
        print(f"## {part}: seed {options.seed}, {options.half}, {time.perf_counter() - start:.0f} s\n")
        PARTS[part].report(results)
        if options.list:
            print(f"Rerun one with `python -m benchmarks.honesty {part} --seed {options.seed} --only I`.\n")
            for result in results:
                if result.faults():
                    print(f"- {result.index}, {', '.join(result.faults())}: {result}")
        print(flush=True)


if __name__ == "__main__":
    main()
