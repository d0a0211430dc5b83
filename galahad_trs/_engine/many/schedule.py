"""Chooses the ways by which a batch is solved, and deals its problems out to threads. The choices
follow from the shapes alone, so no answer depends on the number of threads."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs._arguments import DENSE, Operand
from galahad_trs._engine.many.costs import Matrices, decompose, repeats_to_decompose
from galahad_trs._engine.many.lanes import fit_in_lanes
from galahad_trs._engine.many.stacked import Batch
from galahad_trs._errors import BadValue
from galahad_trs._galahad import library

Map = Callable[..., Iterable[None]]

_PIECES_PER_WORKER = 8  # so that a worker with slow problems does not hold up the rest
_STEPS_AT_ONCE = 128  # enough for matrix products to be fast, and few enough to stay in the cache


@contextlib.contextmanager
def _pool(batch: Batch, n: int, workers: int) -> Iterator[Map]:
    """A `map` that runs on so many threads."""
    if workers == 1:
        yield map
        return
    from concurrent.futures import ThreadPoolExecutor  # too slow to import for everyone

    # The workers will not be alone, so they cannot limit BLAS themselves.
    threads = library.hold_one_thread(n**3 / 3)
    try:
        with ThreadPoolExecutor(workers) as pool:
            try:
                yield pool.map
            finally:
                batch.cancelled = True
    finally:
        library.release_threads(threads)


def _leading(S: Operand | None) -> tuple[int, ...]:
    return () if S is None else S.values.shape[:-2]


def _one_of(S: Operand | None, stack: tuple[int, ...], index: tuple[int, ...]) -> Any:
    """The matrix at this index of a stack to which that of S broadcasts."""
    if S is None or S.layout != DENSE:
        return S
    return S._replace(values=np.broadcast_to(S.values, stack + S.values.shape[-2:])[index])


def _groups(stack: tuple[int, ...], shape: tuple[int, ...]) -> NDArray[np.int64]:
    """For each entry of the stack, a row with the numbers of the problems that take it."""
    count = math.prod(stack)
    entries = np.broadcast_to(np.arange(count).reshape(stack), shape)
    return np.argsort(entries, axis=None, kind="stable").astype(np.int64).reshape(count, -1)


def _share(
    batch: Batch, matrices: Matrices, members: NDArray[np.int64], equality: bool, each: Map
) -> None:
    """Solve problems that all have these matrices."""
    if batch.cancelled:
        return
    try:
        decomposition = decompose(matrices, equality, len(members))
    except (BadValue, np.linalg.LinAlgError):
        return
    if decomposition is None:
        return

    def run(start: int) -> None:
        if not batch.cancelled:
            batch.run_shared(decomposition, members[start : start + _STEPS_AT_ONCE])

    list(each(run, range(0, len(members), _STEPS_AT_ONCE)))


def run_batch(
    batch: Batch, matrices: Matrices, is_ball: bool, equality: bool, workers: int
) -> None:
    """Fill in the batch's fields. `is_ball` says that it has no bounds or constraints."""
    H, M, A = matrices
    shape, n, m = batch.fields["fun"].shape, H.rows, 0 if A is None else A.rows
    stack = np.broadcast_shapes(*map(_leading, matrices))
    size, count = math.prod(shape), math.prod(stack)
    if size == 0:
        return
    workers = min(workers, size)
    repeats = repeats_to_decompose(n, M is not None)

    with _pool(batch, n, workers) as in_parallel:
        across, within = (in_parallel, map) if count >= workers else (map, in_parallel)

        def share(index: tuple[int, ...], members: NDArray[np.int64]) -> None:
            H, M, A = (_one_of(S, stack, index) for S in matrices)
            _share(batch, (H, M, A), members, equality, within)

        if is_ball and H.layout == DENSE and size >= count * repeats:
            list(across(share, np.ndindex(stack), _groups(stack, shape)))
        pieces = 1 if workers == 1 else min(size, _PIECES_PER_WORKER * workers)
        edges = [size * piece // pieces for piece in range(pieces + 1)]
        if is_ball and fit_in_lanes(n, m):
            list(in_parallel(batch.run_lanes, edges[:-1], edges[1:]))
        list(in_parallel(batch.run, edges[:-1], edges[1:]))
