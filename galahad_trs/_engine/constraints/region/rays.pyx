"""The judges of "infeasible" and of "unbounded". Each first clears the noise from its ray."""

from libc.math cimport fabs

from galahad_trs._engine.constraints.region.polyhedron cimport LEAST_MAGNITUDE, Polyhedron, side_of
from galahad_trs._engine.proof.certificate cimport RESIDUAL_LIMIT, TERMS_OF_GAP
from galahad_trs._linalg.bases.rank cimport DEPENDENT
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.rows cimport row_dot_with_terms
from galahad_trs._linalg.sorted_rows cimport add_sorted_row_with_magnitudes
from galahad_trs._linalg.vectors cimport largest, unless_cancelled, zero

cdef double RAY_NOISE = 1e-9  # an entry of a ray, relative to its largest, that stands for 0


cdef inline bint is_finite_side(Polyhedron polyhedron, int k, double sign) noexcept nogil:
    return 0 * side_of(polyhedron, k, sign) == 0


cdef bint is_contradiction(Polyhedron polyhedron, double* w, double* work) noexcept nogil:
    """Given the weights of the rows, write those of the bounds, which cancel C'w. Any feasible x
    would make the same combination of the sides at least 0 (Farkas), so return whether it is less.
    Where no bound can cancel an entry of C'w, the rows must be dependent."""
    cdef int k, n = polyhedron.n
    cdef double term, total = 0, magnitude = 0, most = largest(polyhedron.C.count, w + n)
    zero(n, w)
    zero(n, work)
    for k in range(n, polyhedron.count):
        if fabs(w[k]) <= DEPENDENT * LEAST_MAGNITUDE * most or not is_finite_side(
                polyhedron, k, w[k]):
            w[k] = 0
        else:
            add_sorted_row_with_magnitudes(&polyhedron.C, k - n, -w[k], w, work)
    most = largest(polyhedron.C.count, w + n)
    for k in range(n):
        w[k] = unless_cancelled(
            w[k], DEPENDENT * (work[k] + LEAST_MAGNITUDE * most * polyhedron.weights[k]))
    for k in range(polyhedron.count):
        if w[k] != 0:
            term = w[k] * side_of(polyhedron, k, w[k])
            total, magnitude = total + term, magnitude + fabs(term)
    return total < -DEPENDENT * magnitude


cdef bint is_open_ray(Polyhedron polyhedron, double* d) noexcept nogil:
    """Whether d leads to no finite side, however far."""
    cdef double rate, magnitude = 0, size = polyhedron.scaled_size(d)
    cdef int k, n = polyhedron.n
    for k in range(polyhedron.count):
        if k < n:
            rate = d[k] = unless_cancelled(d[k], RAY_NOISE * size * polyhedron.units[k])
        else:
            rate = row_dot_with_terms(&polyhedron.C, k - n, d, &magnitude)
            rate = unless_cancelled(rate, RESIDUAL_LIMIT * magnitude)
        if rate != 0 and is_finite_side(polyhedron, k, rate):
            return False
    return size > 0


cdef bint falls_for_ever(const Line* line) noexcept nogil:
    """Beyond rounding: by negative curvature, or by a slope where there is none."""
    cdef double rounding = ROUNDING * line.curvature_magnitude
    if fabs(line.curvature) > rounding:
        return line.curvature < -TERMS_OF_GAP * rounding
    return line.slope < -10 * RAY_NOISE * line.slope_magnitude
