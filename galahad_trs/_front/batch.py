"""`solve_batch`."""

import math
from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import Box, Constraints, Operand
from galahad_trs._engine.batch import STACKS, Batch
from galahad_trs._errors import BadType, BadValue
from galahad_trs._front.result import BatchResult
from galahad_trs._galahad import blas, library

_PIECES_PER_WORKER = 8  # so that a worker with slow problems does not hold up the rest


def _stack(value: Any, name: str, n: int) -> tuple[Operand | None, tuple[int, ...]]:
    """The matrices of H, M or A, and the shape of their stack."""
    if value is None and name != "H":
        return None, ()
    if _arguments.is_sparse(value):
        raise BadType(name, "must be dense in solve_batch; use Solver for sparse matrices")
    array = _arguments.real_array(value, name)
    if array.ndim < 2:
        if name == "A":
            return _arguments.constraints(array, n, "g"), ()
        return _arguments.symmetric(array, name, n, _arguments.WHOLE, "g"), ()
    rows = array.shape[-2] if name == "A" else n
    if array.shape[-2:] != (rows, n):
        raise BadValue(name, f"has shape {array.shape}, but g has {n} unknowns")
    values = _arguments.contiguous(array, name)
    return Operand(_arguments.DENSE, _arguments.WHOLE, rows, values), array.shape[:-2]


def _run(batch: Batch, size: int, n: int, workers: int) -> None:
    if workers == 1 or size < 2:
        batch.run(0, size)
        return
    from concurrent.futures import ThreadPoolExecutor  # too slow to import for everyone

    edges = np.linspace(0, size, min(size, _PIECES_PER_WORKER * workers) + 1, dtype=int).tolist()
    # The workers will not be alone, so they cannot limit BLAS themselves.
    threads = library.hold_one_thread(n**3 / 3)
    try:
        with ThreadPoolExecutor(workers) as pool:
            try:
                list(pool.map(batch.run, edges[:-1], edges[1:]))
            finally:
                batch.cancelled = True
    finally:
        library.release_threads(threads)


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

    Returns
    -------
    BatchResult
        A problem with bad values, or for which `solve` would raise, has ``success`` False and does
        not affect the others. Give it to `solve` to learn why.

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
    equality = _arguments.flag(equality, "equality")
    H, g = _arguments.matrix(H, "H"), _arguments.real_array(g, "g")
    radius, f = _arguments.real_array(radius, "radius"), _arguments.real_array(f, "f")
    if g.ndim == 0:
        raise BadValue("g", "must have shape (..., n), not be a scalar")
    n = g.shape[-1]
    _arguments.check_order(n, "g")
    single = g.dtype.char == "f" and H.dtype.char == "f"
    (H, of_H), (M, of_M), (A, of_A) = _stack(H, "H", n), _stack(M, "M", n), _stack(A, "A", n)
    stacks = dict.fromkeys(STACKS, tuple[int, ...]()) | {"H": of_H, "M": of_M, "A": of_A}
    stacks["g"], box, rows = g.shape[:-1], None, None
    if bounds is not None:
        _arguments.refuse_bounds_on_sphere(equality)
        sides = _arguments.sides_of(bounds)
        box = Box(
            *(_arguments.stacked_side(side, n, "bounds", f"g has {n} unknowns") for side in sides)
        )
        stacks |= {"lower bounds": box.lower.shape[:-1], "upper bounds": box.upper.shape[:-1]}
    if constraints is not None:
        C, lower, upper = _arguments.stacked_constraints(constraints, n, "g")
        if equality and Constraints(C, lower, upper).has_inequalities():
            raise BadValue("equality=True", "can be used only with constraints that are equations")
        rows = Operand(_arguments.DENSE, _arguments.WHOLE, C.shape[-2], C), lower, upper
        stacks |= {"C": C.shape[:-2]}
        stacks |= {"lower sides": lower.shape[:-1], "upper sides": upper.shape[:-1]}
    try:
        shape = np.broadcast_shapes(*stacks.values(), radius.shape, f.shape)
    except ValueError:
        shapes = stacks | {"radius": radius.shape, "f": f.shape}
        shapes = {name: leading for name, leading in shapes.items() if leading}
        raise ValueError(f"the leading axes do not broadcast: {shapes}") from None

    choices = {
        name: np.broadcast_to(np.arange(math.prod(stack)).reshape(stack), shape).astype("i8", "C")
        for name, stack in stacks.items()
    }
    radius, f = (_arguments.contiguous(np.broadcast_to(a, shape), "radius") for a in (radius, f))
    blas.bind()
    batch = Batch(H, M, A, _arguments.contiguous(g, "g"), box, rows, choices, radius, f, equality)
    _run(batch, math.prod(shape), n, workers)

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
