"""Solvers of convex problems with constraints. Their input is converted before they are timed."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import clarabel
import daqp
import numpy as np
import piqp
import scipy.sparse as sp
from races import Race

from galahad_trs import Result, solve

Array = np.ndarray
DAQP_INFINITY, DAQP_EQUATION = 1e30, 5
TOLERANCE = 1e-8  # by which our objective may be above a peer's
CLARABEL_TOLERANCE = 1e-5  # since its steps are feasible only to its own tolerance


class QP(NamedTuple):
    """The arguments of `solve`. Each side is a vector."""

    H: Any
    g: Array
    radius: float = np.inf
    bounds: tuple[Array, Array] | None = None
    constraints: tuple[Any, Array, Array] | None = None

    def rows(self) -> tuple[Any, Array, Array]:
        return self.constraints or (np.empty((0, len(self.g))), np.empty(0), np.empty(0))

    def sides(self) -> tuple[Array, Array]:
        """Those of the bounds, and then those of the rows."""
        (least, most), (_, lower, upper) = self.bounds or ([], []), self.rows()
        return np.r_[least, lower], np.r_[most, upper]

    def ours(self) -> Callable[[], Result]:
        return partial(solve, *self[:3], bounds=self.bounds, constraints=self.constraints)


def is_as_low(step: Result, value: float, tolerance: float = TOLERANCE) -> bool:
    return step.certified and step.fun <= value + tolerance * abs(value)


def for_daqp(p: QP) -> tuple[Array, ...]:
    lower, upper = np.clip(p.sides(), -DAQP_INFINITY, DAQP_INFINITY)
    senses = np.where(lower == upper, DAQP_EQUATION, 0).astype(np.intc)
    return p.H, p.g, p.rows()[0], upper, lower, senses


def beside_daqp(p: QP) -> Race:
    peers = {"DAQP": partial(daqp.solve, *for_daqp(p))}
    return Race(p.ours(), peers, lambda step, answer: is_as_low(step, answer[1]))


def by_piqp(p: QP) -> Callable[[], Any]:
    H, (C, lower, upper), (least, most) = sp.csc_matrix(p.H), p.rows(), p.bounds or (None, None)
    limits = {"G": sp.csc_matrix(C), "h_l": lower, "h_u": upper, "x_l": least, "x_u": most}

    def call() -> float:
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = settings.eps_duality_gap_rel = 1e-9
        solver.setup(H, p.g, **limits)
        solver.solve()
        return float(solver.result.info.primal_obj)

    return call


def by_clarabel(p: QP, root: Any = None) -> Callable[[], Any]:
    """The ball is `norm(root @ x) <= radius`, and `root` is the identity by default."""
    eye, (lower, upper) = sp.eye_array(len(p.g), format="csr"), p.sides()
    K = sp.csr_array(p.rows()[0])
    if p.bounds:
        K = sp.vstack([eye, K], format="csr")
    equal = lower == upper
    above, below = ~equal & (upper < np.inf), ~equal & (lower > -np.inf)
    A, b = [K[equal], K[above], -K[below]], [lower[equal], upper[above], -lower[below]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    if p.radius < np.inf:
        root = eye if root is None else root
        A += [sp.csr_array((1, len(p.g))), -root]
        b += [[p.radius], np.zeros(root.shape[0])]
        cones.append(clarabel.SecondOrderConeT(1 + root.shape[0]))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    data = sp.csc_matrix(sp.triu(p.H)), p.g, sp.csc_matrix(sp.vstack(A)), np.concatenate(b)
    return lambda: clarabel.DefaultSolver(*data, cones, settings).solve()


def is_as_low_as_clarabel(step: Result, solution: Any) -> bool:
    return is_as_low(step, solution.obj_val, CLARABEL_TOLERANCE)


def beside_interior_points(p: QP) -> Race:
    """PIQP takes no ball."""
    peers = {"Clarabel": by_clarabel(p)}
    if p.radius < np.inf:
        return Race(p.ours(), peers, is_as_low_as_clarabel)
    return Race(p.ours(), {"PIQP": by_piqp(p)} | peers, is_as_low)
