"""D-optimal plans with real factors: python -m benchmarks.designs [peer] [lattices] [regions]

peer      Categories and blocks, beside pyoptex. Both designs are judged here, by plain monomials and dummies.
lattices  Mixtures and triangles, whose best design is known to be the simplex lattice.
regions   Other shapes, beside the best approximate design on a fine grid.
"""

import contextlib
import io
import itertools
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

import polyquery as pq

SEEDS = range(3)
# Continuous factors, the levels of each category, runs, blocks and the degree.
BLOCKED = [
    (2, [3], 18, 3, 2),
    (2, [2], 12, 2, 2),
    (2, [4], 24, 4, 2),
    (3, [3], 24, 4, 2),
    (3, [2], 20, 5, 2),
    (3, [3, 2], 32, 4, 2),
    (4, [3], 36, 3, 2),
    (5, [2], 40, 5, 2),
    (1, [5], 21, 7, 2),
    (6, [4, 3], 24, 6, 1),
]
PEER_TRIES = {3: 100, 11: 10}  # random starts, by the number of levels of a continuous factor
TRIANGLES = {
    "a + b <= 1": [(0, 0), (1, 0), (0, 1)],
    "off the grid": [(0.1234, 0.0711), (0.9137, 0.3319), (0.4441, 0.9573)],
    "a sliver": [(0.0313, 0.0517), (0.9719, 0.8123), (0.8807, 0.9411)],
}


def timed(call, *args, **kwargs):
    start = time.process_time()
    return call(*args, **kwargs), time.process_time() - start


def monomials(x, degree):
    products = (c for d in range(degree + 1) for c in itertools.combinations_with_replacement(x.T, d))
    return np.column_stack([np.prod([np.ones(len(x)), *factors], axis=0) for factors in products])


def model_matrix(x, categories, levels, degree):
    """The terms up to degree 1 or 2, from numbers and from the places of categories among their levels."""
    dummies = [np.eye(count)[places][:, 1:] for places, count in zip(categories.T, levels, strict=True)]
    pairs = [*itertools.product([x], dummies), *itertools.combinations(dummies, 2)] if degree == 2 else []
    products = [(a[:, :, None] * b[:, None]).reshape(len(x), -1) for a, b in pairs]
    return np.hstack([monomials(x, degree), *dummies, *products])


def determinant_per_term(table, blocks, numbers, levels, degree):
    """Of the information about all terms but the constant, once each block's mean is taken away."""
    categories = np.array([[int(text[1:]) for text in row] for row in table[:, numbers:]])
    matrix = model_matrix(table[:, :numbers].astype(float), categories, levels, degree)[:, 1:]
    for block in set(blocks):
        matrix[blocks == block] -= matrix[blocks == block].mean(axis=0)
    return np.exp(np.linalg.slogdet(matrix.T @ matrix)[1] / matrix.shape[1])


def level_names(count):
    return [f"L{place}" for place in range(count)]


def by_pyoptex(numbers, levels, runs, blocks, degree):
    """The best of its designs. Its blocks are random effects, which a huge variance makes fixed ones."""
    from pyoptex._seed import set_seed
    from pyoptex.doe import fixed_structure as peer
    from pyoptex.doe.fixed_structure.metric import Dopt
    from pyoptex.utils.model import model2Y2X, partial_rsm_names

    set_seed(0)
    labels, scores = np.sort(np.arange(runs) % blocks), []
    for fineness, tries in PEER_TRIES.items():
        factors = [peer.Factor(f"x{j}", levels=np.linspace(-1, 1, fineness)) for j in range(numbers)]
        factors += [
            peer.Factor(f"c{j}", type="categorical", levels=level_names(n)) for j, n in enumerate(levels)
        ]
        kinds = {f.name: "lin" if degree == 1 else "quad" if f.is_continuous else "tfi" for f in factors}
        functions = peer.default_fn(factors, Dopt(), model2Y2X(partial_rsm_names(kinds), factors))
        effects = [peer.RandomEffect(labels, ratio=1e5)]
        problem = peer.create_parameters(factors, functions, runs, block_effects=effects)
        with contextlib.redirect_stderr(io.StringIO()):
            table = peer.create_fixed_structure_design(problem, n_tries=tries)[0].to_numpy(object)
        scores.append(determinant_per_term(table, labels, numbers, levels, degree))
    return max(scores)


def by_polyquery(numbers, levels, runs, blocks, degree, seed):
    domain = {f"x{j}": (-1, 1) for j in range(numbers)}
    domain |= {f"c{j}": pq.Levels(level_names(count)) for j, count in enumerate(levels)}
    design = pq.plan(degree, runs, domain=domain, criterion="D", blocks=blocks, rng=seed)
    return determinant_per_term(design.points, np.asarray(design.blocks), numbers, levels, degree)


def peer():
    try:
        import pyoptex  # noqa: F401
    except ImportError:
        print("skipped: pyoptex is not installed")
        return
    print(
        "| Numbers | Categories' levels | Degree | Runs | Blocks | Ours / pyoptex's | Seconds | pyoptex's |"
    )
    for numbers, levels, runs, blocks, degree in BLOCKED:
        theirs, their_time = timed(by_pyoptex, numbers, levels, runs, blocks, degree)
        ours, times = np.transpose(
            [timed(by_polyquery, numbers, levels, runs, blocks, degree, s) for s in SEEDS]
        )
        ratios = f"{ours.min() / theirs:.1%} to {ours.max() / theirs:.1%}"
        cells = [numbers, ", ".join(map(str, levels)), degree, runs, blocks, ratios]
        print("|", " | ".join(map(str, cells)), f"| {times.mean():.1f} | {their_time:.1f} |", flush=True)


def in_triangle(corners):
    back = np.linalg.inv(np.column_stack([corners, np.ones(3)]))
    return lambda a, b: bool((np.array([a, b, 1]) @ back >= 0).all())


def lattices():
    cases = {f"{q} components": (np.eye(q), {"mixture": list("abcde"[:q])}) for q in (3, 4, 5)}
    cases |= {
        name: (np.array(corners), {"where": in_triangle(corners)}) for name, corners in TRIANGLES.items()
    }
    print("| Region | Largest distance from the lattice | Least D-efficiency | Most seconds |")
    for name, (corners, options) in cases.items():
        lattice = np.array([(a + b) / 2 for a, b in itertools.combinations_with_replacement(corners, 2)])
        domain, found = dict.fromkeys("abcde"[: corners.shape[1]], (0, 1)), []
        for repeats, seed in itertools.product((1, 2, 3), SEEDS):
            runs = repeats * len(lattice)
            design, seconds = timed(pq.plan, 2, runs, domain=domain, criterion="D", rng=seed, **options)
            distance = np.abs(design.points[:, None] - lattice).max(axis=2).min(axis=1).max()
            found.append((distance, -design.d_efficiency, seconds))
        distance, efficiency, seconds = np.max(found, axis=0)
        print(f"| {name} | {distance:.0e} | {-efficiency:.7f} | {seconds:.1f} |", flush=True)


def best_on(matrix):
    """The log determinant of the best approximate design on these rows, by the multiplicative algorithm."""
    shares = np.full(len(matrix), 1 / len(matrix))
    for _ in range(1500):
        information = (matrix.T * shares) @ matrix
        shares *= ((matrix @ np.linalg.inv(information)) * matrix).sum(axis=1) / matrix.shape[1]
        matrix, shares = matrix[shares > 1e-12], shares[shares > 1e-12]
    return np.linalg.slogdet((matrix.T * shares) @ matrix)[1]


def regions():
    square, bounded = {"a": (-1, 1), "b": (-1, 1)}, {"a": (0.1, 0.6), "b": (0.2, 0.7), "c": (0.05, 0.4)}
    cases = {
        "disc": {"domain": square, "where": lambda a, b: a * a + b * b <= 1},
        "ring": {"domain": square, "where": lambda a, b: 0.25 <= a * a + b * b <= 1},
        "L shape": {"domain": square, "where": lambda a, b: a <= 0.13 or b <= -0.21},
        "two islands": {"domain": square, "where": lambda a, b: (abs(a) - 0.6) ** 2 + b * b <= 0.1},
        "bounded mixture": {"domain": bounded, "mixture": list("abc")},
    }
    print("| Region | D-efficiency of 12 runs | The same against a grid | Seconds |")
    for name, options in cases.items():
        design, seconds = timed(pq.plan, 2, 12, criterion="D", rng=0, **options)
        axes = [np.linspace(*options["domain"][label], 401) for label in "ab"]
        allows = options.get("where", lambda a, b: 0.6 - 1e-9 <= a + b <= 0.95 + 1e-9)
        grid = np.array([point for point in itertools.product(*axes) if allows(*point)])
        own = monomials(design.points[:, :2], 2)
        efficiency = np.exp((np.linalg.slogdet(own.T @ own / 12)[1] - best_on(monomials(grid, 2))) / 6)
        print(f"| {name} | {design.d_efficiency:.1%} | {efficiency:.1%} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    parts = {"peer": peer, "lattices": lattices, "regions": regions}
    with threadpool_limits(1):
        for part in sys.argv[1:] or parts:
            parts[part]()
