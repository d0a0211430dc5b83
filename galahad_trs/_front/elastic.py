"""Least squares within linear constraints, as a quadratic with one more unknown for each residual.

Minimizing ||v|| subject to Jx + v = b is as accurate as QR, where J'J would lose half the digits.
With two sides in place of b, the same problem finds the point that violates some rows least.
"""

import dataclasses
import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import (
    DENSE,
    DIAGONAL,
    OPERATOR,
    SPARSE,
    WHOLE,
    Box,
    Constraints,
    Operand,
    Operator,
    Reals,
    times,
)
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.limits import LARGEST_TO_FORM, LARGEST_TO_FORM_FOR_ROWS, MOST_TO_DENSIFY
from galahad_trs._engine.pipeline import borrow_pipeline, give_back
from galahad_trs._errors import BadValue, NotFinite
from galahad_trs._linalg.reductions import length_of

_WEIGHTLESS = 1e-18  # the metric of the residuals, whose part of the norm is then lost in rounding


class Limits(NamedTuple):
    """The region of a step. All but the radius may be None."""

    radius: float
    M: Operand | None
    A: Operand | None
    box: Box | None
    constraints: Constraints | None
    equality: bool = False


class _Entries(NamedTuple):
    """Of a matrix, by ascending rows. This needs no SciPy."""

    rows: int
    row: Any
    column: Any
    values: Reals

    @classmethod
    def of(cls, S: Operand) -> "_Entries":
        if S.layout == DENSE:
            row, column = np.nonzero(S.values)
            return cls(S.rows, row, column, S.values[row, column])
        assert S.start is not None
        assert S.column is not None
        row = np.repeat(np.arange(S.rows), np.diff(S.start))
        return cls(S.rows, row, S.column[: len(row)], S.values[: len(row)])

    def with_diagonal(self, first_row: int, first_column: int, values: Reals) -> "_Entries":
        steps = np.arange(len(values))
        row = np.concatenate([self.row, first_row + steps])
        column = np.concatenate([self.column, first_column + steps])
        order = np.argsort(row, kind="stable")
        rows = max(self.rows, first_row + len(values))
        return _Entries(rows, row[order], column[order], np.append(self.values, values)[order])

    def above(self, other: "_Entries") -> "_Entries":
        row = np.concatenate([self.row, self.rows + other.row])
        column, values = np.append(self.column, other.column), np.append(self.values, other.values)
        return _Entries(self.rows + other.rows, row, column, values)

    def operand(self, triangle: int = WHOLE) -> Operand:
        start = np.searchsorted(self.row, np.arange(self.rows + 1)).astype(np.intc)
        return Operand(SPARSE, triangle, self.rows, self.values, start, self.column.astype(np.intc))


def _widened_metric(M: Operand | None, n: int, more: int) -> Operand:
    weights = np.full(more, _WEIGHTLESS)
    if M is None or M.layout == DIAGONAL:
        values = np.append(np.ones(n) if M is None else M.values, weights)
        return Operand(DIAGONAL, WHOLE, n + more, values)
    return _Entries.of(M).with_diagonal(n, n, weights).operand(M.triangle)


def _size_of_rows(soft: Constraints, entries: _Entries, limits: Limits) -> float:
    """About the most that a step of unit norm, and the sides over the radius, add to the rows."""
    values = entries.values
    if limits.M is not None:
        M = _arguments.whole(limits.M, soft.matrix.shape[1])
        values = values / np.sqrt(M if M.ndim == 1 else M.diagonal())[entries.column]
    excluded = length_of(np.clip(0.0, soft.lower, soft.upper))
    return min(length_of(np.ascontiguousarray(values)) + excluded / limits.radius, 1e150) or 1.0


def _check_norm(limits: Limits, n: int) -> None:
    """With the messages of `solve`, before anything is computed from the radius or from M."""
    if not limits.radius > 0:
        raise BadValue("radius", "must be positive")
    if limits.M is not None:
        pipeline = borrow_pipeline()
        pipeline.load(Operand(DIAGONAL, WHOLE, n, np.zeros(n)), limits.M, None, False)
        give_back(pipeline)


def least_violation(soft: Constraints, limits: Limits, **request: Any) -> Answer:
    """The step within the limits whose values are nearest to the sides of the soft rows. Its `fun`
    is half the squared distance."""
    (count, n), hard = soft.matrix.shape, limits.constraints
    _check_norm(limits, n)
    entries = _Entries.of(soft.C)
    size = _size_of_rows(soft, entries, limits)
    entries, lower, upper = entries.with_diagonal(0, n, np.full(count, size)), *soft[1:]
    if hard is not None:
        entries = entries.above(_Entries.of(hard.C))
        lower, upper = np.append(lower, hard.lower), np.append(upper, hard.upper)
    rows: Any = SimpleNamespace(C=entries.operand(), lower=lower, upper=upper)
    box, free = None, np.full(count, np.inf)
    if limits.box is not None:
        box = np.append(limits.box.lower, -free), np.append(limits.box.upper, free)
    H = Operand(DIAGONAL, WHOLE, n + count, np.append(np.zeros(n), np.ones(count)))
    A = None if limits.A is None else _Entries.of(limits.A).operand()

    pipeline = borrow_pipeline()
    pipeline.load(H, _widened_metric(limits.M, n, count), A, False)
    g, at_origin = np.zeros(n + count), length_of(np.clip(0.0, soft.lower, soft.upper) / size)
    request["reference"] = at_origin * at_origin / 2
    found = pipeline.solve(g, limits.radius, 0, limits.equality, box, constraints=rows, **request)
    give_back(pipeline)

    def unscaled(values: Reals | None, part: slice) -> Reals | None:
        return None if values is None else values[part] * size * size

    with np.errstate(all="ignore"):  # a solve that has failed has no multipliers
        return dataclasses.replace(
            found,
            x=found.x[:n].copy(),
            y=unscaled(found.y, slice(None)),
            z=unscaled(found.z, slice(n)),
            w=None if hard is None else unscaled(found.w, slice(count, None)),
            fun=found.fun * size * size,
            multiplier=found.multiplier * size * size,
        )


def _by_products(J: Operator, b: Reals, limits: Limits, rtol: float) -> Answer:
    """For equations alone. The step has no proof."""
    n = J.shape[1]
    H = SimpleNamespace(shape=(n, n), matvec=lambda v: J(J(v).copy(), True))
    pipeline = borrow_pipeline()
    pipeline.load(Operand(OPERATOR, WHOLE, n, Operator(H, "J")), limits.M, limits.A, False)
    g, constraints = -J(b.copy(), True), limits.constraints
    found = pipeline.solve(
        g, limits.radius, 0, limits.equality, None, rtol, constraints=constraints
    )
    return dataclasses.replace(found, fun=length_of(times(J, found.x) - b) ** 2 / 2)


def _fit_to_matrix(J: Any, b: Reals, limits: Limits, is_local: bool) -> Answer:
    n, left_over = J.shape[1], 0.0
    if not _arguments.is_sparse(J) and len(J) > n:
        R: Any = np.linalg.qr(np.column_stack([J, b]), mode="r")
        J, b, left_over = R[:n, :n].copy(), R[:n, n].copy(), float(R[n, n])
    found = least_violation(Constraints(J, b, b), limits, is_local=is_local)
    found.fun += left_over * left_over / 2
    return found


def least_squares_within(
    J: Any, b: Reals, limits: Limits, rtol: float, is_local: bool = False
) -> Answer:
    """J is as `read_jacobian` gives it. A local step needs no proof."""
    if not np.isfinite(b).all():
        raise NotFinite("b")
    products = 0
    if type(J) is Operator:
        rows = limits.constraints
        has_inequalities = limits.box is not None or (rows is not None and rows.has_inequalities())
        if not has_inequalities and (rtol or min(J.shape) > LARGEST_TO_FORM):
            return _by_products(J, b, limits, rtol)
        if min(J.shape) > LARGEST_TO_FORM_FOR_ROWS:
            raise BadValue("J", "is too large an operator for these inequalities; pass a matrix")
        J, products = J.formed(), min(J.shape)
    is_sparse = _arguments.is_sparse(J)
    J = _arguments.sparse_copy(J, "J") if is_sparse else _arguments.contiguous(J, "J")
    if not np.isfinite(J.data if is_sparse else J).all():
        raise NotFinite("J")
    found = _fit_to_matrix(J, b, limits, is_local)
    if is_sparse and not (found.certified or is_local) and math.prod(J.shape) <= MOST_TO_DENSIFY:
        spent, found = found.factorizations, _fit_to_matrix(J.toarray(), b, limits, is_local)
        found.factorizations += spent
    found.products = products
    return found
