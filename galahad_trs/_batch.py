"""`solve_batch`."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs import _blas, _core, _operands
from galahad_trs._operands import Operand
from galahad_trs._result import BatchResult

_REAL_FIELDS = ("fun", "multiplier", "x_norm", "residual")
_RECORD = np.dtype(  # Record in batch.pxi
    [(name, np.float64) for name in _REAL_FIELDS]
    + [("factorizations", np.int64)]
    + [(name, np.bool_) for name in ("on_boundary", "hard_case", "success")],
    align=True,
)
_PIECES_PER_WORKER = 8  # so that a worker with slow problems does not hold up the rest


def _stack(value: Any, name: str, n: int) -> tuple[Operand | None, tuple[int, ...]]:
    """The matrices of H, M or A, and the shape of their stack."""
    if value is None and name != "H":
        return None, ()
    if _operands.is_sparse(value):
        raise TypeError(f"{name} must be dense in solve_batch; use Solver for sparse matrices")
    array = _operands.real_array(value, name)
    if array.ndim < 2:
        if name == "A":
            return _operands.constraints(array, n, "g"), ()
        return _operands.symmetric(array, name, n, _operands.WHOLE, "g"), ()
    rows = array.shape[-2] if name == "A" else n
    if array.shape[-2:] != (rows, n):
        raise ValueError(f"{name} has shape {array.shape}, but g has {n} unknowns")
    values = _operands.contiguous(array, name)
    return Operand(_operands.DENSE, _operands.WHOLE, rows, values), array.shape[:-2]


def _run(batch: _core.Batch, size: int, workers: int) -> None:
    if workers == 1 or size < 2:
        batch.run(0, size)
        return
    from concurrent.futures import ThreadPoolExecutor  # too slow to import for everyone

    edges = np.linspace(0, size, min(size, _PIECES_PER_WORKER * workers) + 1, dtype=int).tolist()
    with ThreadPoolExecutor(workers) as pool:
        try:
            list(pool.map(batch.run, edges[:-1], edges[1:]))
        finally:
            batch.cancelled = True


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
) -> BatchResult:
    """Solve stacked dense problems in native code. Leading axes broadcast as in NumPy.

    Parameters
    ----------
    H, M : array_like, shape (..., n, n)
        A 1-D array is one diagonal, and a scalar one multiple of the identity, for all problems.
    g : array_like, shape (..., n)
    radius, f : array_like, shape (...)
    A : array_like, shape (..., m, n), optional
    equality : bool
        As in `solve`.
    workers : int
        Threads to use. The answers do not depend on it.

    Returns
    -------
    BatchResult
        A problem with bad values, or with no certified step, has ``success`` False and does not
        affect the others. Give it to `solve` to learn why.

    Examples
    --------
    >>> import galahad_trs
    >>> batch = galahad_trs.solve_batch([[2, 0], [0, 2]], [6, 8], [1, 2, -1])
    >>> batch.multiplier.round(9).tolist(), batch.success.tolist()
    ([8.0, 3.0, nan], [True, True, False])
    """
    workers = _operands.count(workers, "workers", 1)
    equality = _operands.flag(equality, "equality")
    H, g = _operands.matrix(H, "H"), _operands.real_array(g, "g")
    radius, f = _operands.real_array(radius, "radius"), _operands.real_array(f, "f")
    if g.ndim == 0:
        raise ValueError("g must have shape (..., n), not be a scalar")
    n = g.shape[-1]
    _operands.check_order(n, "g")
    single = g.dtype.char == "f" and H.dtype.char == "f"
    (H, of_H), (M, of_M), (A, of_A) = _stack(H, "H", n), _stack(M, "M", n), _stack(A, "A", n)
    stacks = {"H": of_H, "M": of_M, "A": of_A, "g": g.shape[:-1]}
    try:
        shape = np.broadcast_shapes(*stacks.values(), radius.shape, f.shape)
    except ValueError:
        shapes = stacks | {"radius": radius.shape, "f": f.shape}
        raise ValueError(f"the leading axes do not broadcast: {shapes}") from None

    choices = np.empty((*shape, len(stacks)), np.int64)  # Choice in batch.pxi
    for k, stack in enumerate(stacks.values()):
        choices[..., k] = np.arange(math.prod(stack)).reshape(stack)
    radius, f = (_operands.contiguous(np.broadcast_to(a, shape), "radius") for a in (radius, f))
    x, y = np.empty((*shape, n)), None if A is None else np.empty((*shape, A.rows))
    records = np.zeros(shape, _RECORD)
    _blas.bind()
    g = _operands.contiguous(g, "g")
    batch = _core.Batch(H, M, A, g, choices, radius, f, equality, x, y, records)
    _run(batch, records.size, workers)

    fields: dict[str, NDArray[Any]] = {name: records[name].copy() for name in _RECORD.names or ()}
    if single:
        fields["success"] &= ~_operands.overflows_float32(x)
    for array in (x, y, *(fields[name] for name in _REAL_FIELDS)):
        if array is not None:
            array[~fields["success"]] = np.nan
    return BatchResult(x.astype(np.float32) if single else x, y, **fields)
