"""`solve_batch`."""

from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import Box, Constraints, Operand
from galahad_trs._engine.many.lanes import fit_in_lanes
from galahad_trs._engine.many.schedule import run_batch
from galahad_trs._engine.many.stacked import STACKS, Batch
from galahad_trs._errors import BadType, BadValue
from galahad_trs._front.region import read_relax
from galahad_trs._front.result import BatchResult
from galahad_trs._galahad import blas


def _stack(value: Any, name: str, n: int) -> tuple[Operand, tuple[int, ...]]:
    """The matrices of H, M or A, and the shape of their stack."""
    if _arguments.is_sparse(value):
        raise BadType(name, "must be dense in solve_batch; use Solver for sparse matrices")
    array = _arguments.real_array(value, name)
    if array.ndim < 2:
        if name == "A":
            return _arguments.constraints(array, n, "g"), ()
        diagonal = _arguments.symmetric(array, name, n, _arguments.WHOLE, "g")
        if not fit_in_lanes(n, 0):
            return diagonal, ()
        array = np.diag(diagonal.values)  # lanes read only whole matrices
    rows = array.shape[-2] if name == "A" else n
    if array.shape[-2:] != (rows, n):
        raise BadValue(name, f"has shape {array.shape}, but g has {n} unknowns")
    values = _arguments.contiguous(array, name)
    return Operand(_arguments.DENSE, _arguments.WHOLE, rows, values), array.shape[:-2]


def solve_batch(
    H: Any,
    g: Any,
    radius: Any,
    *,
    f: Any = 0.0,
    M: Any = None,
    A: Any = None,
    equality: bool = False,
    workers: int = 1,
    bounds: Any = None,
    constraints: Any = None,
    relax: float | None = None,
) -> BatchResult:
    """Solve stacked dense problems in native code. Leading axes broadcast as in NumPy.

    Parameters
    ----------
    H, M : array_like, shape (..., n, n)
        A 1-D array is one diagonal, and a scalar one multiple of the identity, for all problems.
    g : array_like, shape (..., n)
        The gradients.
    radius, f : array_like, shape (...)
        The radii, and the constants.
    A : array_like, shape (..., m, n), optional
        Asks for ``Ax = 0``.
    equality : bool
        As in `solve`.
    workers : int
        Threads to use. The answers do not depend on it.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        As in `solve`. Each side is None, a scalar, or an array of shape (..., n).
    constraints : (C, lower, upper), scipy.optimize.LinearConstraint or a list of those, optional
        As in `solve`. C has shape (..., m, n), and each side is None, a scalar, or an array of
        shape (..., m).
    relax : float, optional
        As in `solve`, and the same for all problems.

    Returns
    -------
    BatchResult
        Each step meets the tolerances of `solve`, but its last digits may differ. A problem with
        bad values, or for which `solve` would raise, has ``success`` False and does not affect the
        others. Give it to `solve` to learn why.

    Raises
    ------
    ValueError, TypeError
        If a type or a shape is bad.

    See Also
    --------
    solve : Solves one problem, which may be sparse.

    Examples
    --------
    >>> import galahad_trs
    >>> batch = galahad_trs.solve_batch([[2, 0], [0, 2]], [6, 8], [1, 2, -1])
    >>> batch.multiplier.round(9).tolist(), batch.success.tolist()
    ([8.0, 3.0, nan], [True, True, False])
    """
    workers = _arguments.count(workers, "workers", 1)
    equality, fraction = _arguments.flag(equality, "equality"), read_relax(relax)
    H, g = _arguments.matrix(H, "H"), _arguments.real_array(g, "g")
    radius, f = _arguments.real_array(radius, "radius"), _arguments.real_array(f, "f")
    if g.ndim == 0:
        raise BadValue("g", "must have shape (..., n), not be a scalar")
    n = g.shape[-1]
    _arguments.check_order(n, "g")
    single = g.dtype.char == "f" and H.dtype.char == "f"
    stacks = dict.fromkeys(STACKS, tuple[int, ...]())
    stacks |= {"g": g.shape[:-1], "radius": radius.shape, "f": f.shape}
    H, stacks["H"] = _stack(H, "H", n)
    if M is not None:
        M, stacks["M"] = _stack(M, "M", n)
    if A is not None:
        A, stacks["A"] = _stack(A, "A", n)
    box = rows = None
    if bounds is not None:
        sides = _arguments.sides_of(bounds)
        box = Box(
            *(_arguments.stacked_side(side, n, "bounds", f"g has {n} unknowns") for side in sides)
        )
        if equality:
            _arguments.check_box_on_sphere(box)
        stacks |= {"lower bounds": box.lower.shape[:-1], "upper bounds": box.upper.shape[:-1]}
    if constraints is not None:
        C, lower, upper = _arguments.stacked_constraints(constraints, n, "g")
        if equality and Constraints(C, lower, upper).has_inequalities():
            raise BadValue("equality=True", "can be used only with constraints that are equations")
        rows = Operand(_arguments.DENSE, _arguments.WHOLE, C.shape[-2], C), lower, upper
        stacks |= {"C": C.shape[:-2]}
        stacks |= {"lower sides": lower.shape[:-1], "upper sides": upper.shape[:-1]}
    try:
        shape = np.broadcast_shapes(*stacks.values())
    except ValueError:
        shapes = {name: leading for name, leading in stacks.items() if leading}
        raise ValueError(f"the leading axes do not broadcast: {shapes}") from None

    g, radius = _arguments.contiguous(g, "g"), _arguments.contiguous(radius, "radius")
    f = _arguments.contiguous(f, "f")
    blas.bind()
    batch = Batch((H, M, A), g, radius, f, box, rows, stacks, shape, equality, fraction)
    run_batch(batch, (H, M, A), box is None and rows is None, equality, workers)

    fields: dict[str, Any] = {"y": None, "z": None, **batch.fields}
    if single:
        fields["success"] &= ~_arguments.overflows_float32(fields["x"])
        fields["certified"] &= fields["success"]
    if not fields["success"].all():
        for array in fields.values():
            if array is not None and array.dtype.kind == "f":
                array[~fields["success"]] = np.nan
    if single and box is not None:
        fields["x"] = box.rounded(fields["x"], np.float32)
    elif single:
        fields["x"] = fields["x"].astype(np.float32)
    return BatchResult(**fields)
