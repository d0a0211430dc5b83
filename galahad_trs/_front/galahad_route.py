"""GALAHAD's TRS on the whole problem: for ``method="trs"``, and as the last resort of `solve`."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import OPERATOR, Operand, Reals
from galahad_trs._engine.answer import ILL_CONDITIONED, Answer
from galahad_trs._engine.pipeline import Pipeline
from galahad_trs._errors import BadType, BadValue
from galahad_trs._galahad.log import logger
from galahad_trs._galahad.structs import Control, Inform

# TRS factorizes some ten times, and the problem has been refused, so it gets only so long.
_MOST_SECONDS, _MOST_FACTORIZATIONS = 1.0, 50


class WholeProblem(NamedTuple):
    """With checked arguments, of which the pipeline holds the matrices."""

    pipeline: Pipeline
    g: Reals
    radius: float
    f: float


def read_control(
    control: Any, equality: bool | None, guess: float, most_factorizations: int | None
) -> Control:
    """A copy, in which each argument that was given has replaced its option."""
    if control is not None and not isinstance(control, Control):
        raise BadType("control", f"must be a capi.Control, not a {type(control).__name__}")
    options: Control = Control() if control is None else copy.copy(control)
    if equality is not None:
        options.equality_problem = equality
    if not math.isnan(guess):
        options.initial_multiplier, options.use_initial_multiplier = guess, True
    if most_factorizations == 0:
        raise BadValue("max_factorizations", 'must be at least 1 with method="trs"')
    if most_factorizations is not None:
        options.max_factorizations = most_factorizations
    options.f_indexing = False
    return options


def _entries(S: Operand, n: int, name: str) -> tuple[str, tuple[Any, ...], Reals]:
    """The scheme, the indices and the values that TRS takes: of the lower triangle, or of A."""
    matrix = _arguments.whole(S, n, is_symmetric=name != "A")
    if isinstance(matrix, np.ndarray) and matrix.ndim == 1:
        return "diagonal", (), matrix
    if isinstance(matrix, np.ndarray):
        return "dense", (), matrix.ravel() if name == "A" else matrix[np.tril_indices(n)]
    matrix = matrix.tocoo()
    kept = (matrix.row >= matrix.col) | (name == "A")
    return "coordinate", (matrix.row[kept], matrix.col[kept]), matrix.data[kept]


def _run(p: WholeProblem, radius: float, control: Control) -> tuple[Reals, Reals | None, Inform]:
    # It is imported only now, since that is slow.
    from galahad_trs import capi

    n, (H, M, A) = len(p.g), p.pipeline.matrices
    data, _ = capi.trs_initialize(dtype := control._dtype())

    def rounded(values: Reals, name: str) -> Reals:
        if dtype == np.float32 and _arguments.overflows_float32(values):
            raise BadValue(name, "overflows the float32 of control")
        return np.ascontiguousarray(values, dtype)

    scheme, indices, values = _entries(H, n, "H")
    capi.trs_import(control, data, n, scheme, *indices)
    arguments = {"H_val": rounded(values, "H"), "x": np.zeros(n, dtype)}
    if M is not None:
        scheme, indices, values = _entries(M, n, "M")
        capi.trs_import_m(data, scheme, *indices)
        arguments["M_val"] = rounded(values, "M")
    y = None if A is None else np.zeros(A.rows, dtype)
    if A is not None and y is not None and A.rows:
        scheme, indices, values = _entries(A, n, "A")
        capi.trs_import_a(data, A.rows, scheme, *indices)
        arguments |= {"A_val": rounded(values, "A"), "y": y}
    capi.trs_solve_problem(data, radius, p.f, rounded(p.g, "g"), **arguments)
    inform = capi.trs_information(data)
    capi.trs_terminate(data)
    return arguments["x"].astype(float), None if y is None else y.astype(float), inform


def solve_by_trs(p: WholeProblem, control: Control) -> tuple[Answer, Inform]:
    """TRS's own step and status, with our verdict on it."""
    radius, equality = p.radius, control.equality_problem
    if not (0 < radius < math.inf and math.isfinite(p.f)):
        # TRS needs a finite radius that does not bind. If there is none, the pipeline says why.
        radius = 2 * p.pipeline.solve(p.g, radius, p.f, equality).x_norm or 1.0
    x, y, inform = _run(p, radius, control)
    logger.debug(
        "Route: GALAHAD's TRS on the whole problem; status %d after %d factorizations",
        inform.status,
        inform.factorizations,
    )
    certified = p.pipeline.quadratic.certifies(p.g, p.radius, equality, x, y, inform.multiplier)
    return Answer(
        x=x,
        y=y,
        fun=inform.obj,
        multiplier=inform.multiplier,
        x_norm=inform.x_norm,
        on_boundary=inform.x_norm >= p.radius * (1 - 2 * control.stop_normal),
        hard_case=inform.hard_case,
        factorizations=inform.factorizations,
        residual=p.pipeline.quadratic.residual,
        method="GALAHAD's TRS",
        certified=certified and inform.status == 0,
        status=inform.status,
    ), inform


def as_last_resort(p: WholeProblem, equality: bool, refused: Answer, most: int) -> Answer:
    """TRS's step if that is certified, and otherwise the one that was refused. `most` is the
    caller's limit on factorizations."""
    left = min(most - refused.factorizations, _MOST_FACTORIZATIONS)
    if refused.status != ILL_CONDITIONED or p.pipeline.matrices[0].layout == OPERATOR:
        return refused
    if any(S is not None and S.update is not None for S in p.pipeline.matrices):
        return refused
    if p.radius == math.inf or left <= 0 or p.pipeline.quadratic.analysis()[0] > _MOST_SECONDS:
        return refused
    answer, _ = solve_by_trs(p, read_control(None, equality, math.nan, left))
    answer.factorizations += refused.factorizations
    return answer if answer.certified else refused
