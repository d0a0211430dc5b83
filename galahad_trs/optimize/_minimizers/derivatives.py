"""The caller's function and its derivatives, checked and counted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from galahad_trs import _arguments
from galahad_trs._arguments import Box, Reals
from galahad_trs._errors import BadType, BadValue
from galahad_trs.optimize._differences import SCHEMES, Differences
from galahad_trs.optimize._minimizers.descent import Point
from galahad_trs.optimize._minimizers.directional import DirectionalDifferences
from galahad_trs.optimize._minimizers.options import Options

_LARGEST_BY_DIFFERENCES = 36  # unknowns; up to here, products would take as many gradients


@dataclass
class Products:
    """A Hessian that is known by its products."""

    shape: tuple[int, int]
    matvec: Callable[[Reals], Any]


def _check_kinds(jac: Any, hess: Any, hessp: Any, takes_products: bool) -> None:
    """These messages begin as SciPy's do."""
    kind = "Krylov trust region" if takes_products else "trust region exact"
    if not (jac is True or callable(jac) or jac is None):
        raise BadValue(
            "Jacobian", f"is required for {kind} minimization: jac must be a function, not {jac!r}"
        )
    is_scheme = isinstance(hess, str) and hess in SCHEMES
    if not (hess is None or is_scheme or isinstance(hess, HessianUpdateStrategy) or callable(hess)):
        raise BadValue(
            "Hessian matrix",
            "is required: hess must be a function, a HessianUpdateStrategy, "
            f'"2-point", "3-point" or "cs", not {hess!r}',
        )
    if jac is None and isinstance(hess, str) and hess == "cs":
        raise BadValue("hess", 'can be "cs" only with a jac that takes complex numbers')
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

    def __init__(self, options: Options, box: Box | None) -> None:
        self._fun, self._jac, self._hess = options.fun, options.jac, options.hess
        if self._jac is False or (isinstance(self._jac, str) and self._jac in SCHEMES):
            self._jac = None
        if self._hess is None and options.hessp is None:
            self._hess = "2-point"
        self._hessp, self._args, self._dtype = options.hessp, options.args, options.dtype
        self._n, self._takes_products = len(options.x0), options.takes_products
        _check_kinds(self._jac, self._hess, self._hessp, self._takes_products)
        self.is_quasi_newton = isinstance(self._hess, HessianUpdateStrategy)
        if self.is_quasi_newton:
            self._hess.initialize(self._n, "hess")
        self.name = "hessp" if self._hess is None else "hess"
        self.precision = float(np.finfo(self._dtype).eps)
        self._last_gradient, self._span, self._box = None, 0.0, box
        self._forms_differences = not self._takes_products or self._n <= _LARGEST_BY_DIFFERENCES
        self._for_gradient, self._for_hessian = Differences(), Differences()
        self._is_single = self._dtype == np.float32
        if self._jac is None:  # forward ones are too coarse for Newton's method
            self._for_gradient.set_up(self._n, 1, "3-point", box, self._is_single)
        self.is_by_differences = isinstance(self._hess, str)
        if self.is_by_differences:
            self._for_hessian.set_up(self._n, self._n, self._hess, box, self._is_single)
        self.has_exact_gradient = self._jac is not None
        self.nfev = self.njev = self.nhev = 0

    def stop_learning(self, H: Any) -> None:
        """From now on take differences of the gradient, in the form of this quasi-Newton matrix."""
        self._hess, self.is_quasi_newton, self.is_by_differences = "2-point", False, True
        self._forms_differences |= not isinstance(H, Products)
        self._for_hessian.set_up(self._n, self._n, self._hess, self._box, self._is_single)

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

    def gradient(self, x: Reals, f: float) -> Reals:
        """Follows `value` at the same x, which gave f."""
        self.njev += 1
        if self._jac is None:
            self._for_gradient.precision = self.precision
            return self._for_gradient.jacobian(self._value_as_vector, x, np.array([f])).ravel()
        is_at_hand = self._jac is True
        given = self._last_gradient if is_at_hand else self._jac(x.astype(self._dtype), *self._args)
        return self._gradient_vector(given)

    def _value_as_vector(self, x: Reals) -> Reals:
        return np.array([self.value(x)])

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
        if self._jac is None:
            return self.gradient(x, self.value(x))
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
            H = _arguments.matrix_or_update(H, "the value of hess")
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

    def _typical_size(self, x: Reals) -> float:
        """Of an unknown: the largest that their mean size has been. With no clue, it is 1."""
        self._span = max(self._span, float(abs(x).mean()))
        return self._span or 1.0

    def _by_differences(self, point: Point) -> Any:
        differences, gradient = self._for_hessian, self._gradient_anywhere
        # A gradient by central differences has two thirds of the digits of f.
        differences.precision = self.precision ** (2 / 3 if self._jac is None else 1)
        if not self._forms_differences:
            sizes = np.maximum(abs(point.x), self._typical_size(point.x))
            steps = differences.relative_step() * sizes
            product = DirectionalDifferences(gradient, point, self._hess, self._box, steps)
            return Products((self._n, self._n), product)
        H = differences.jacobian(gradient, point.x, point.g)
        with np.errstate(invalid="ignore"):
            return (H + H.T) / 2
