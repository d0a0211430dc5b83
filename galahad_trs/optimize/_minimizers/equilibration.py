"""Diagonal norms in which Lanczos's method does not depend on the units of the unknowns.

The largest weight is 1, so each ball holds the Euclidean one of the same radius.
"""

from collections.abc import Callable

import numpy as np

from galahad_trs._arguments import Reals

_LEAST_WEIGHT = 1e-100
_PROBES = 4  # products for one estimate of the norms of the rows
_WIDE_SPREAD = 1e3  # of sizes; it is more than the errors of those estimates explain
_ROUNDS = 7  # each halves the logarithm of the spread


def _without_zeros(sizes: Reals) -> Reals:
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1)


def weights_of_diagonal(diagonal: Reals) -> Reals | None:
    """None if its entries are of like size already."""
    sizes = _without_zeros(abs(diagonal))
    if sizes.max() <= _WIDE_SPREAD * sizes.min():
        return None
    return np.asarray(np.maximum(sizes / sizes.max(), _LEAST_WEIGHT), np.float64)


def weights_of_operator(product: Callable[[Reals], Reals], n: int) -> Reals | None:
    """By Ruiz's iteration, from random products. It is None if the rows are of like size already,
    or are not finite."""
    rng, scales = np.random.default_rng(0), np.ones(n)
    for count in range(_ROUNDS):
        rows = scales * sum(abs(product(scales * rng.uniform(-1, 1, n))) for _ in range(_PROBES))
        if not np.isfinite(rows).all():
            return None
        rows = _without_zeros(rows)
        if count == 0 and rows.max() <= _WIDE_SPREAD * rows.min():
            return None
        scales /= np.sqrt(rows / rows.max())
        scales /= scales.min()
    return weights_of_diagonal(scales**-2)
