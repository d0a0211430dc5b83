"""The caller's function and its derivatives, checked and counted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from galahad_trs import _arguments
from galahad_trs._arguments import Reals

# The power of machine epsilon that balances each scheme's truncation against its rounding.
DIFFERENCES = {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 1 / 2}


@dataclass
class Products:
    """A Hessian that is known by its products."""

    shape: tuple[int, int]
    matvec: Callable[[Reals], Any]


class Derivatives:
    """Each callable gets its own copy of x, as in SciPy, and in the given dtype."""

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        hess: Any,
        hessp: Any,
        args: tuple[Any, ...],
        n: int,
        dtype: np.dtype[Any],
        takes_products: bool,
    ) -> None:
        kind = "Krylov trust region" if takes_products else "trust region exact"
        if not (jac is True or callable(jac)):
            raise ValueError(f"Jacobian is required for {kind} minimization: pass jac")
        self.quasi_newton = isinstance(hess, HessianUpdateStrategy)
        self.by_differences = isinstance(hess, str) and hess in DIFFERENCES
        if hess is not None and not (self.quasi_newton or self.by_differences or callable(hess)):
            raise ValueError(
                "Hessian matrix is required: hess must be a function, a HessianUpdateStrategy, "
                f'"2-point", "3-point" or "cs", not {hess!r}'
            )
        if hess is None and not takes_products:
            raise ValueError(
                "Hessian matrix is required for trust region exact minimization: pass hess; "
                "with only hessp, use galahad_trs.optimize.trust_krylov"
            )
        if hess is None and not callable(hessp):
            raise ValueError(
                "Either the Hessian or the Hessian-vector product is required for Krylov trust "
                "region minimization: pass hess or hessp"
            )
        if self.quasi_newton:
            hess.initialize(n, "hess")
        self.source = "hessp" if hess is None else "hess"
        self._fun, self._jac, self._hess, self._hessp = fun, jac, hess, hessp
        self._args, self._n, self._dtype, self._takes_products = args, n, dtype, takes_products
        self._last_gradient: Any = None
        self.nfev = self.njev = self.nhev = 0

    def value(self, x: Reals) -> float:
        self.nfev += 1
        value = self._fun(x.astype(self._dtype), *self._args)
        if self._jac is True:
            try:
                value, self._last_gradient = value
            except (TypeError, ValueError):
                raise TypeError("with jac=True, fun must return a value and a gradient") from None
        return float(_arguments.number(value, "the value of fun"))

    def gradient(self, x: Reals) -> Reals:
        """Follows `value` at the same x."""
        self.njev += 1
        if self._jac is True:
            return self._vector(self._last_gradient, "jac")
        return self._vector(self._jac(x.astype(self._dtype), *self._args), "jac")

    def _vector(self, given: Any, name: str) -> Reals:
        vector = np.array(_arguments.real_array(given, f"the value of {name}"), np.float64).ravel()
        if vector.size != self._n:
            raise ValueError(f"{name} returned {vector.size} values for {self._n} unknowns")
        return vector

    def hessian(self, x: Reals, g: Reals) -> Any:
        """A matrix, or if products will do, perhaps an operator. g is the gradient at x."""
        shape = self._n, self._n
        if self.quasi_newton:
            return self._hess.get_matrix()
        if self._hess is None:
            return Products(shape, lambda v: self._product(x, v))
        if self.by_differences and self._takes_products:
            return Products(shape, lambda v: self._difference(x, g, v))
        if self.by_differences:
            H = np.array([self._difference(x, g, unit) for unit in np.eye(self._n)])
            return (H + H.T) / 2
        self.nhev += 1
        H = self._hess(x.astype(self._dtype), *self._args)
        if type(H) is np.ndarray or not hasattr(H, "matvec"):
            H = _arguments.matrix(H, "the value of hess")
            H = H.reshape(1, -1) if self._n == 1 and H.ndim < 2 else H
        elif not self._takes_products:
            raise TypeError(
                "the value of hess must be a matrix, not a LinearOperator; for that, use "
                "galahad_trs.optimize.trust_krylov"
            )
        if tuple(H.shape) != shape:
            raise ValueError(f"hess returned shape {H.shape} for {self._n} unknowns")
        return H

    def _product(self, x: Reals, v: Reals) -> Reals:
        self.nhev += 1
        given = self._hessp(x.astype(self._dtype), v.astype(self._dtype, copy=False), *self._args)
        return given if _arguments.is_plain(given, v.shape) else self._vector(given, "hessp")

    def _gradient_anywhere(self, x: Any) -> Any:
        self.njev += 1
        self.nfev += self._jac is True
        return self._fun(x, *self._args)[1] if self._jac is True else self._jac(x, *self._args)

    def _difference(self, x: Reals, g: Reals, v: Reals) -> Reals:
        """The derivative of the gradient along v. No unknown moves by more than a small share of
        its size, or of 1."""
        reach = float(np.max(abs(v) / np.maximum(abs(x), 1)))
        if reach == 0:
            return np.zeros(self._n)
        h: float = float(np.finfo(self._dtype).eps) ** DIFFERENCES[self._hess] / reach
        if self._hess == "cs":
            point = (x + 1j * h * v).astype(np.result_type(self._dtype, np.complex64))
            return self._vector(np.imag(self._gradient_anywhere(point)), "jac") / h
        ahead = self._vector(self._gradient_anywhere((x + h * v).astype(self._dtype)), "jac")
        if self._hess == "2-point":
            return (ahead - g) / h
        behind = self._vector(self._gradient_anywhere((x - h * v).astype(self._dtype)), "jac")
        return (ahead - behind) / (2 * h)

    def learn(self, step: Reals, change_of_gradient: Reals) -> None:
        if change_of_gradient.any():
            self._hess.update(step, change_of_gradient)
