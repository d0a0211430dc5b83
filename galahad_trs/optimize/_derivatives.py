"""The caller's function and its derivatives, checked and counted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from galahad_trs import _arguments
from galahad_trs._arguments import Reals
from galahad_trs._errors import BadType, BadValue
from galahad_trs.optimize._differences import SCHEMES, Differences
from galahad_trs.optimize._loop import Point
from galahad_trs.optimize._options import Options

_MOST_RESCALINGS = 4  # of the differences at one point
_LARGEST_TO_FORM = 36  # by differences: so few gradients are what products would take anyway


@dataclass
class Products:
    """A Hessian that is known by its products."""

    shape: tuple[int, int]
    matvec: Callable[[Reals], Any]


def _check_kinds(jac: Any, hess: Any, hessp: Any, takes_products: bool) -> None:
    """These messages begin as SciPy's do."""
    kind = "Krylov trust region" if takes_products else "trust region exact"
    if not (jac is True or callable(jac)):
        raise BadValue("Jacobian", f"is required for {kind} minimization: pass jac")
    is_scheme = isinstance(hess, str) and hess in SCHEMES
    if not (hess is None or is_scheme or isinstance(hess, HessianUpdateStrategy) or callable(hess)):
        raise BadValue(
            "Hessian matrix",
            "is required: hess must be a function, a HessianUpdateStrategy, "
            f'"2-point", "3-point" or "cs", not {hess!r}',
        )
    if hess is None and not takes_products:
        raise BadValue(
            "Hessian matrix",
            f"is required for {kind} minimization: pass hess; "
            "with only hessp, use galahad_trs.optimize.trust_krylov",
        )
    if hess is None and not callable(hessp):
        raise BadValue(
            "Either the Hessian or the Hessian-vector product",
            f"is required for {kind} minimization: pass hess or hessp",
        )


class Derivatives:
    """Each callable gets its own copy of x, as in SciPy, and in the given dtype. `precision` is the
    coarsest of that dtype, and of the values and gradients so far."""

    def __init__(self, options: Options, differences: Differences) -> None:
        self._fun, self._jac, self._hess = options.fun, options.jac, options.hess
        self._hessp, self._args, self._dtype = options.hessp, options.args, options.dtype
        self._n, self._takes_products = len(options.x0), options.takes_products
        _check_kinds(self._jac, self._hess, self._hessp, self._takes_products)
        self.is_quasi_newton = isinstance(self._hess, HessianUpdateStrategy)
        if self.is_quasi_newton:
            self._hess.initialize(self._n, "hess")
        self.name = "hessp" if self._hess is None else "hess"
        self.precision = float(np.finfo(self._dtype).eps)
        self._differences, self._last_gradient = differences, None
        self.nfev = self.njev = self.nhev = 0

    def _note_precision(self, given: Any) -> None:
        if getattr(given, "dtype", None) == np.float32:
            self.precision = float(np.finfo(np.float32).eps)

    def value(self, x: Reals) -> float:
        self.nfev += 1
        value = self._fun(x.astype(self._dtype), *self._args)
        if self._jac is True:
            try:
                value, self._last_gradient = value
            except (TypeError, ValueError):
                raise BadType("with jac=True, fun", "must return a value and a gradient") from None
        self._note_precision(value)
        return float(_arguments.number(value, "the value of fun"))

    def gradient(self, x: Reals) -> Reals:
        """Follows `value` at the same x."""
        self.njev += 1
        is_at_hand = self._jac is True
        given = self._last_gradient if is_at_hand else self._jac(x.astype(self._dtype), *self._args)
        return self._gradient_vector(given)

    def _gradient_vector(self, given: Any) -> Reals:
        vector = self._vector(given, "jac")
        self._note_precision(vector)
        return np.array(vector, np.float64)

    def _vector(self, given: Any, name: str) -> Any:
        vector = _arguments.real_array(given, f"the value of {name}").ravel()
        if vector.size != self._n:
            raise BadValue(name, f"returned {vector.size} values for {self._n} unknowns")
        return vector

    def _gradient_anywhere(self, x: Any) -> Any:
        """At a complex x, this gives the imaginary part."""
        self.njev += 1
        self.nfev += self._jac is True
        is_complex = x.dtype.kind == "c"
        x = x.astype(np.result_type(self._dtype, np.complex64) if is_complex else self._dtype)
        given = self._fun(x, *self._args)[1] if self._jac is True else self._jac(x, *self._args)
        return self._gradient_vector(np.imag(given) if is_complex else given)

    def hessian(self, point: Point, start: Point) -> Any:
        """A matrix, or if products will do, perhaps an operator. The step came from `start`."""
        x, shape = point.x, (self._n, self._n)
        if self.is_quasi_newton:
            return self._updated(x - start.x, point.g - start.g)
        if self._hess is None:
            return Products(shape, lambda v: self._product(x, v))
        if isinstance(self._hess, str):
            return self._by_differences(point)
        self.nhev += 1
        H = self._hess(x.astype(self._dtype), *self._args)
        if type(H) is np.ndarray or not hasattr(H, "matvec"):
            H = _arguments.matrix(H, "the value of hess")
            H = H.reshape(1, -1) if self._n == 1 and H.ndim < 2 else H
        elif not self._takes_products:
            raise BadType(
                "the value of hess",
                "must be a matrix, not a LinearOperator; for that, use "
                "galahad_trs.optimize.trust_krylov",
            )
        if tuple(H.shape) != shape:
            raise BadValue("hess", f"returned shape {H.shape} for {self._n} unknowns")
        return H

    def _product(self, x: Reals, v: Reals) -> Any:
        self.nhev += 1
        given = self._hessp(x.astype(self._dtype), v.astype(self._dtype, copy=False), *self._args)
        return given if _arguments.is_plain(given, v.shape) else self._vector(given, "hessp")

    def _updated(self, step: Reals, change_of_gradient: Reals) -> Any:
        if change_of_gradient.any():
            self._hess.update(step, change_of_gradient)
        try:
            return self._hess.get_matrix()
        except NotImplementedError:
            if self._takes_products:
                return Products((self._n, self._n), self._hess.dot)
            return np.array([self._hess.dot(unit) for unit in np.eye(self._n)])

    def _by_differences(self, point: Point) -> Any:
        def along(v: Reals) -> Reals:
            return self._differences.along(
                self._gradient_anywhere, self._hess, self.precision, point.x, point.g, v
            )

        if self._takes_products and self._n > _LARGEST_TO_FORM:
            return Products((self._n, self._n), along)
        for _ in range(_MOST_RESCALINGS):
            H = np.array([along(unit) for unit in np.eye(self._n)])
            if not self._differences.learn_units(point, H):
                break
        with np.errstate(invalid="ignore"):
            return (H + H.T) / 2
