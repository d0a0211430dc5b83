"""Convex steps with linear constraints, beside DAQP and PIQP, which are made for them."""

import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import daqp
import numpy as np
import piqp
import scipy.sparse as sp
from boxes import HEADING, Array, Pair, compare, require, rng
from common import publish

from galahad_trs import solve


def polytope(n: int) -> Pair:
    """Twice as many random sides as unknowns."""
    B, C = rng.standard_normal((2, 2 * n, n))
    H, g, upper = B.T @ B / n, 3 * rng.standard_normal(n), rng.uniform(0.5, 2, 2 * n) * n**0.5
    ours = partial(solve, H, g, np.inf, constraints=(C, None, upper))
    theirs = partial(daqp.solve, H, g, C, upper, np.full(2 * n, -1e30))
    require(ours(), theirs()[1])
    return ours, theirs


def simplex(n: int) -> Pair:
    """Nonnegative weights that add up to 1."""
    B, g, ones = rng.standard_normal((2 * n, n)), rng.standard_normal(n) / n, np.ones((1, n))
    H, lower, upper = B.T @ B / n, np.r_[np.zeros(n), 1], np.r_[np.full(n, 1e30), 1]
    senses = np.r_[np.zeros(n), 5].astype(np.intc)  # 5 marks an equation
    ours = partial(solve, H, g, np.inf, bounds=(0, None), constraints=(ones, 1, 1))
    theirs = partial(daqp.solve, H, g, ones, upper, lower, senses)
    require(ours(), theirs()[1])
    return ours, theirs


def beside_piqp(g: Array, C: Any, lower: Array, upper: Array) -> Pair:
    """The point nearest to -g."""
    H, by_columns = sp.csc_matrix(sp.eye_array(len(g))), sp.csc_matrix(C)

    def theirs() -> float:
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = settings.eps_duality_gap_rel = 1e-9
        solver.setup(H, g, G=by_columns, h_l=lower, h_u=upper)
        if solver.solve() != piqp.PIQP_SOLVED:
            sys.exit("PIQP has failed")
        return float(solver.result.info.primal_obj)

    ours = partial(solve, 1.0, g, np.inf, constraints=(sp.csr_array(C), lower, upper))
    require(ours(), theirs())
    return ours, theirs


def slopes(n: int) -> Any:
    return sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)


def monotone(n: int) -> Pair:
    samples = np.linspace(0, 10, n) + rng.standard_normal(n)
    return beside_piqp(-samples, slopes(n), np.zeros(n - 1), np.full(n - 1, np.inf))


def terrain(shape: tuple[int, int]) -> Pair:
    """The nearest surface with limited slopes."""
    D, eye = slopes(shape[0]), sp.eye_array(shape[0])
    C = sp.vstack([sp.kron(D, eye), sp.kron(eye, D)])
    limit = np.full(C.shape[0], 0.5)
    return beside_piqp(rng.standard_normal(C.shape[1]), C, -limit, limit)


def rows() -> Iterator[list[str]]:
    yield from compare("A polytope", "DAQP", polytope, (5, 30, 200), 5)
    yield from compare("A simplex", "DAQP", simplex, (5, 30, 200), 5)
    yield from compare("Monotone regression", "PIQP", monotone, (3000, 30_000), 1)
    yield from compare("Limited slopes", "PIQP", terrain, [(50, 50), (160, 160)], 1)


if __name__ == "__main__":
    publish("performance.md", "constraints", [HEADING, *rows()])
