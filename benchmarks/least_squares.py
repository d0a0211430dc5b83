"""The least-squares step, and whole fits, beside SciPy's."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from common import best_times, figure, geometric_mean, progress, publish
from scipy.linalg import svd
from scipy.optimize._lsq.common import solve_lsq_trust_region
from scipy.sparse.linalg import aslinearoperator, lsqr
from structures import incidence, lattice, rng

from galahad_trs import solve_least_squares
from galahad_trs.optimize import least_squares

Array, Row = np.ndarray, tuple[str, str, float]
T = np.linspace(0, 5, 200)
CURVES: dict[str, tuple[Callable[[Array], Array], list[float], list[float]]] = {  # truth, start
    "decay": (lambda p: p[0] * np.exp(-p[1] * T) + p[2], [2, 1.3, 0.5], [1, 0.3, 0]),
    "peak": (
        lambda p: p[0] / (1 + ((T - p[1]) / p[2]) ** 2) + p[3],
        [3, 2, 0.3, 1],
        [1, 2.4, 1, 0],
    ),
    "ring": (lambda p: p[0] * np.exp(-p[1] * T) * np.cos(p[2] * T), [1, 0.4, 6], [0.5, 1, 5.5]),
    "growth": (lambda p: p[0] / (1 + np.exp(p[1] - p[2] * T)), [4, 5, 2], [1, 1, 1]),
}


def lead(ours: Callable[[], object], theirs: Callable[[], object]) -> float:
    times = best_times({"ours": ours, "theirs": theirs})
    return times["theirs"] / times["ours"]


def scipys_step(J: Array, b: Array, radius: float) -> Array:
    U, s, Vt = svd(J, full_matrices=False)
    return solve_lsq_trust_region(*J.shape[::-1], -U.T @ b, s, Vt.T, radius)[0]


def dense_steps() -> Iterator[Row]:
    for rows, n in (20, 3), (100, 10), (2000, 30), (400, 200), (20, 1500):
        J, b = rng.standard_normal((rows, n)) * np.geomspace(1, 0.01, n), rng.standard_normal(rows)
        radii = np.linalg.norm(np.linalg.lstsq(J, b)[0]) * np.array([0.1, 0.5, 2])
        ways = (
            [partial(way, J, b, r) for way in (solve_least_squares, scipys_step)] for r in radii
        )
        yield f"Step, {rows} × {n}", "SciPy's step", geometric_mean(lead(*each) for each in ways)


def large_steps() -> Iterator[Row]:
    J = incidence(rng.integers(0, 20_000, 150_000), 20_000 + rng.integers(0, 500, 150_000))
    b = rng.standard_normal(J.shape[0])
    theirs = partial(lsqr, J, b, 0.3, atol=1e-11, btol=1e-11, conlim=0)
    radius = np.linalg.norm(theirs()[0])
    for name, given in {"sparse": J, "an operator": aslinearoperator(J)}.items():
        ours = partial(solve_least_squares, given, b, radius)
        yield f"Step, 150,000 × 20,500, {name}", "LSQR, given the multiplier", lead(ours, theirs)


def fit_lead(*arguments: Any, **keywords: Any) -> float:
    ways = least_squares, scipy.optimize.least_squares
    ours, theirs = (partial(way, *arguments, **keywords) for way in ways)
    if ours().cost > theirs().cost * (1 + 1e-6) + 1e-16:
        sys.exit(f"our fit ends at {ours().cost}, and SciPy's at {theirs().cost}")
    return lead(ours, theirs)


def curve_lead(name: str, is_bounded: bool = False, **keywords: Any) -> float:
    curve, truth, start = CURVES[name]
    y = curve(np.array(truth)) + 0.03 * rng.standard_t(3, len(T))
    if is_bounded:
        keywords["bounds"] = -1, [0.9 * truth[0]] + [np.inf] * (len(start) - 1)
    return fit_lead(lambda p: curve(p) - y, start, **keywords)


def fits() -> Iterator[Row]:
    kinds = {"": {}, ", `soft_l1`": {"loss": "soft_l1", "f_scale": 0.05}}
    for words, keywords in (kinds | {", at a bound": {"is_bounded": True}}).items():
        mean = geometric_mean(curve_lead(name, **keywords) for name in CURVES)
        yield f"Four curves, by differences{words}", "`least_squares`", mean
    L = sp.csr_array(lattice(60).T @ lattice(60))
    source = rng.random(3600) / 100
    given = {"jac": lambda u: L + sp.diags_array(np.cosh(u) / 100), "gtol": 1e-12}
    found = fit_lead(lambda u: L @ u + np.sinh(u) / 100 - source, np.zeros(3600), **given)
    yield "A nonlinear PDE, 3,600 unknowns", "`least_squares`", found


if __name__ == "__main__":
    table = [["problem", "peer", "lead"]]
    for name, peer, found in (*dense_steps(), *large_steps(), *fits()):
        progress(f"least squares: {name}")
        table.append([name, peer, f"{figure(found)}×"])
    publish("performance.md", "least-squares", table)
