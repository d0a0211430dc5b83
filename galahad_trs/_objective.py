"""The caller's function and derivatives in `optimize`, checked and counted."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from galahad_trs import _operands
from galahad_trs._operands import Reals


def is_finite(matrix: Any) -> bool:
    return bool(np.isfinite(matrix.tocsr().data if _operands.is_sparse(matrix) else matrix).all())


class Objective:
    """Each callable gets its own copy of x, as in SciPy."""

    def __init__(
        self, fun: Callable[..., Any], jac: Any, hess: Any, args: tuple[Any, ...], n: int
    ) -> None:
        if not (jac is True or callable(jac)):
            raise ValueError("Jacobian is required for trust region exact minimization: pass jac")
        self.quasi_newton = isinstance(hess, HessianUpdateStrategy)
        if not (self.quasi_newton or callable(hess)):
            raise ValueError(
                "Hessian matrix is required for trust region exact minimization: pass hess, as a "
                "function or a HessianUpdateStrategy (hessp is not enough)"
            )
        if self.quasi_newton:
            hess.initialize(n, "hess")
        self._fun, self._jac, self._hess, self._args, self._n = fun, jac, hess, args, n
        self._last_gradient: Any = None
        self.nfev = self.njev = self.nhev = 0

    def value(self, x: Reals) -> float:
        self.nfev += 1
        value = self._fun(x.copy(), *self._args)
        if self._jac is True:
            value, self._last_gradient = value
        return float(_operands.number(value, "the value of fun"))

    def gradient(self, x: Reals) -> Reals:
        """Follows `value` at the same x."""
        self.njev += 1
        given = self._last_gradient if self._jac is True else self._jac(x.copy(), *self._args)
        gradient = np.array(_operands.real_array(given, "the value of jac"), np.float64).ravel()
        if gradient.size != self._n:
            raise ValueError(f"jac returned {gradient.size} values for {self._n} unknowns")
        return gradient

    def hessian(self, x: Reals) -> Any:
        if self.quasi_newton:
            return self._hess.get_matrix()
        self.nhev += 1
        H = _operands.matrix(self._hess(x.copy(), *self._args), "the value of hess")
        if self._n == 1 and H.ndim < 2:
            H = H.reshape(1, -1)
        if H.shape != (self._n, self._n):
            raise ValueError(f"hess returned shape {H.shape} for {self._n} unknowns")
        return H

    def learn(self, step: Reals, change_of_gradient: Reals) -> None:
        if change_of_gradient.any():
            self._hess.update(step, change_of_gradient)
