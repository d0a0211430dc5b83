"""Wraps a matrix that is known only by its products."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from galahad_trs._arguments.arrays import Reals, check_dtype, contiguous, real_array
from galahad_trs._errors import BadType, BadValue
from galahad_trs._galahad.runtime import is_plain

_FLOAT64, _FLOAT32 = np.dtype(np.float64), np.dtype(np.float32)
_EPSILONS = {False: 2.0**-52, True: 2.0**-23}  # by whether the precision is single


class Operator:
    """A caller's matrix that has only `shape` and `matvec`. Calling this gives a checked product.

    One that says it is float32 gets float32 vectors. `precision` is that of its products so far.
    """

    ndim = 2

    def __init__(self, given: Any, name: str) -> None:
        self._given, self.name = given, name
        try:
            self.shape = tuple(map(operator.index, given.shape))
        except (AttributeError, TypeError):
            raise BadType(name, "has matvec, so it needs a shape of two integers") from None
        dtype = getattr(given, "dtype", None)
        if not isinstance(dtype, np.dtype):  # such as PyTorch's or JAX's, or NumPy's scalar type
            single = getattr(dtype, "__name__", str(dtype)).endswith("float32")
            dtype = _FLOAT32 if single else _FLOAT64
        check_dtype(dtype, name)
        self.dtype: np.dtype[Any] = dtype
        self.precision = _EPSILONS[self.dtype == _FLOAT32]

    def formed(self) -> Reals:
        """The matrix, from one product for each column, or for each row if those are fewer."""
        is_wide = self.shape[0] < self.shape[1]
        lines = np.array([self(unit, is_wide).copy() for unit in np.eye(min(self.shape))])
        return lines.reshape(self.shape) if is_wide else lines.reshape(self.shape[::-1]).T

    def __call__(self, v: Reals, transposed: bool = False) -> Reals:
        if self.dtype != _FLOAT32:
            return self._product(v, transposed)
        exponent = np.frexp(np.abs(v).max(initial=0))[1]  # v may be beyond the range of float32
        product = self._product(np.ldexp(v, -exponent).astype(np.float32), transposed)
        return np.ldexp(product, exponent)

    def _product(self, v: Any, transposed: bool) -> Reals:
        shape, name = (self.shape[transposed],), self.name
        multiply = _multiplier(self._given, "rmatvec" if transposed else "matvec")
        given = multiply(v)
        if is_plain(given, shape):
            return given  # type: ignore[no-any-return]
        product = real_array(given, f"a product with {name}")
        if product.shape not in (shape, (*shape, 1)):
            raise BadValue(f"a product with {name}", f"has shape {product.shape}, not {shape}")
        if product.dtype == _FLOAT32:
            self.precision = _EPSILONS[True]
        return contiguous(product, name).reshape(shape)


class WatchedOperator(Operator):
    """It remembers its first product, whose vector should be random, and can repeat it to tell
    whether the caller has changed the matrix. The bits are compared, since any tolerance would hide
    a change in small units."""

    def __init__(self, watched: Operator) -> None:
        vars(self).update(vars(watched))
        self.products = 0
        self.forget()

    def forget(self) -> None:
        self._first: tuple[Reals, Reals] | None = None

    def is_unchanged(self) -> bool:
        """It is False if there has been no product since `forget`."""
        if self._first is None:
            return False
        v, product = self._first
        return np.array_equal(self(v.copy()), product)

    def formed(self) -> Reals:
        if self._first is None:  # a unit vector would watch only one column
            self(np.random.default_rng(0).standard_normal(self.shape[1]))
        return super().formed()

    def __call__(self, v: Reals, transposed: bool = False) -> Reals:
        self.products += 1
        if self._first is not None:
            return super().__call__(v, transposed)
        product = super().__call__(v.copy(), transposed)
        self._first = v.copy(), product.copy()
        return product


def _multiplier(given: Any, name: str) -> Callable[[Reals], Any]:
    """`matvec` or `rmatvec`. SciPy's own only reshape what the hook for subclasses returns, with
    an error that names nothing, so the hook is called instead."""
    owner = getattr(getattr(type(given), name, None), "__module__", None) or ""
    if owner.startswith("scipy.sparse.linalg") and name not in vars(given):
        hook = getattr(given, f"_{name}")
        return lambda v: np.asarray(hook(v)).ravel()
    return getattr(given, name)  # type: ignore[no-any-return]
