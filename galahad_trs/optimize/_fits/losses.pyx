"""Robust losses: the cost of a residual r is scale^2 rho(r^2 / scale^2) / 2."""

cimport cython
from libc.math cimport INFINITY, atan, fabs, log1p, sqrt

from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.vectors cimport copy, copy_scaled

import numpy as np

from galahad_trs import _arguments
from galahad_trs._errors import BadValue

cdef enum:
    SOFT_L1
    HUBER
    CAUCHY
    ARCTAN
    CALLABLE

cdef struct Rho:
    double value, first, second  # derivatives

cdef dict NAMED = {"soft_l1": SOFT_L1, "huber": HUBER, "cauchy": CAUCHY, "arctan": ARCTAN}


cdef inline Rho named_rho(int kind, double z) noexcept:
    cdef double root, slope
    if kind == SOFT_L1:
        root = sqrt(1 + z)
        return Rho(2 * z / (root + 1), 1 / root, -0.5 / (root * root * root))
    if kind == HUBER:
        root = sqrt(z)
        return Rho(2 * root - 1, 1 / root, -0.5 / (z * root)) if z > 1 else Rho(z, 1, 0)
    if kind == CAUCHY:
        slope = 1 / (1 + z)
        return Rho(log1p(z), slope, -slope * slope)
    slope = 1 / (1 + z * z)
    return Rho(atan(z), slope, -2 * z * slope * slope)


def read_loss(loss, f_scale):
    """A Loss, or None for the linear one, which needs no scale."""
    if isinstance(loss, str) and loss == "linear":
        return None
    if not (callable(loss) or isinstance(loss, str) and loss in NAMED):
        raise BadValue("loss", f"must be a function or one of linear, {', '.join(NAMED)}")
    cdef Loss result = Loss()
    result.kind, result.function = CALLABLE if callable(loss) else NAMED[loss], loss
    result.scale = _arguments.number(f_scale, "f_scale")
    if not 0 < fabs(result.scale) < INFINITY:
        raise BadValue("f_scale", f"must be finite and not zero, but is {f_scale}")
    return result


@cython.final
cdef class Loss:
    cdef double evaluate(self, int count, const double* r, double* slopes,
                         double* curvatures) except? -1:
        """Return the cost. For each residual, write its slope over r, and its second derivative."""
        cdef double z, cost = 0
        cdef Rho rho
        cdef int i
        if self.kind == CALLABLE:
            return self.call_function(count, r, slopes, curvatures)
        for i in range(count):
            z = (r[i] / self.scale) ** 2
            rho = named_rho(self.kind, z)
            cost += rho.value
            slopes[i], curvatures[i] = rho.first, rho.first + 2 * z * rho.second
        return cost * self.scale * self.scale / 2

    cdef double call_function(self, int count, const double* r, double* slopes,
                              double* curvatures) except? -1:
        z = np.empty(count)
        copy_scaled(count, 1 / self.scale, r, <double*>address(z))
        with np.errstate(over="ignore", invalid="ignore"):
            z *= z
            rho = np.ascontiguousarray(self.function(z.copy()), np.float64)
            if rho.shape != (3, count):
                raise BadValue("loss", f"returned the wrong shape: {rho.shape}, not (3, {count})")
            second = rho[1] + 2 * z * rho[2]
            cost = rho[0].sum() * self.scale * self.scale / 2
        copy(count, <double*>address(rho) + count, slopes)
        copy(count, <double*>address(second), curvatures)
        return cost
