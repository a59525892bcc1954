"""Slow solvers that share no code with the package, and data that is hard on fast ones."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog, minimize

NORMS = [1, 1.3, 2, 3.5, 40, np.inf]

LAYOUTS = {
    "uniform": lambda rng, n: rng.uniform(-3, 5, n),
    "sorted": lambda rng, n: np.linspace(0, 1, n),
    "log-normal": lambda rng, n: rng.lognormal(0, 1, n),
    "clustered": lambda rng, n: rng.choice([0.0, 1.0, 30.0], n) + 0.02 * rng.normal(size=n),
    "tied": lambda rng, n: rng.integers(0, 12, n).astype(float),
}


def arnoldi(x, columns):
    """Orthonormal columns that span the polynomials on x."""
    x = np.asarray(x, np.longdouble) - np.mean(x)
    basis = [np.ones_like(x) / np.sqrt(np.longdouble(len(x)))]
    for _ in range(columns - 1):
        v = x * basis[-1]
        for q in basis * 2:
            v = v - (q @ v) * q
        basis.append(v / np.sqrt(v @ v))
    return np.array(basis, float).T


def norm(r, p, weights=1.0):
    peak = np.abs(r).max()
    return peak if p == np.inf or peak == 0 else peak * np.sum(weights * (np.abs(r) / peak) ** p) ** (1 / p)


def pinball(r, quantile):
    return np.sum(r * (quantile - (r < 0)))


def best_residual(matrix, b, p, quantile=None):
    """The residual of the best fit, by LAPACK, HiGHS or a trust-region method."""
    u, s, _ = np.linalg.svd(matrix, full_matrices=False)
    basis = u[:, s > 1e-12 * s[0]] * np.sqrt(len(b))
    r = b - basis @ (basis.T @ b) / len(b)
    unit = np.abs(r).max()
    if p == 2:
        return r
    solver = _quantile if p == 1 else _minimax if p == np.inf else _smooth
    return r - unit * (basis @ solver(basis, r / unit, (quantile or 0.5) if p == 1 else p))


def _quantile(basis, b, level):
    dual = linprog(-b, A_eq=basis.T, b_eq=np.zeros(basis.shape[1]), bounds=(level - 1, level))
    return -dual.eqlin.marginals


def _minimax(basis, b, _):
    ones = np.ones((len(b), 1))
    constraints = sparse.csr_array(np.block([[basis, -ones], [-basis, -ones]]))
    cost = np.append(np.zeros(basis.shape[1]), 1)
    return linprog(cost, A_ub=constraints, b_ub=np.append(b, -b), bounds=(None, None)).x[:-1]


def _smooth(basis, b, p):
    def parts(c):
        r = b - basis @ c
        loss = norm(r, p)
        z = np.maximum(np.abs(r) / loss, 1e-12)
        gradient = -(np.sign(r) * z ** (p - 1)) @ basis
        return (
            loss,
            gradient,
            (p - 1) / loss * ((basis.T * z ** (p - 2)) @ basis - np.outer(gradient, gradient)),
        )

    start = np.zeros(basis.shape[1])
    options = {"gtol": 1e-10, "maxiter": 500}
    return minimize(
        lambda c: parts(c)[:2],
        start,
        jac=True,
        hess=lambda c: parts(c)[2],
        method="trust-exact",
        options=options,
    ).x


def quadrature(domain=(-1, 1), count=4001):
    """Points, graded towards the ends, and weights that add up to 1."""
    t = np.cos(np.linspace(np.pi, 0, count))
    weights = np.diff(np.concatenate([[-1], (t[1:] + t[:-1]) / 2, [1]])) / 2
    return np.clip(np.mean(domain) + t * (domain[1] - domain[0]) / 2, *domain), weights


def best_error(f, degree, p, domain=(-1, 1), count=4001):
    """The error of the best polynomial for a vectorised function."""
    x, weights = quadrature(domain, count)
    scale = weights ** (1 / p)
    matrix = np.polynomial.chebyshev.chebvander(quadrature(count=count)[0], degree)
    return norm(best_residual(matrix * scale[:, None], f(x) * scale, p), p)


def true_error(f, fit, count=4001):
    x, weights = quadrature(fit.domain, count)
    return norm(f(x) - fit(x), fit.p, weights)
