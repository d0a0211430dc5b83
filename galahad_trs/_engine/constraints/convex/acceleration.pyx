"""Anderson's acceleration of iterative refinement, which on a linear problem is like GMRES.

Regularization hides the few directions in which a face is nearly singular, as it is for a long
chain of differences. Refinement then crawls along them
in a way that its last corrections predict.
"""

from libc.math cimport INFINITY

from galahad_trs._engine.constraints.convex.face_newton cimport SETTLED, FaceNewton, FaceSystem
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.vectors cimport add, copy, dot, length, scale


cdef enum:
    MOST_DIRECTIONS = 40
cdef int MOST_IDLE_DIRECTIONS = 12  # in a row, that do not halve the error
cdef double LEAST_CHANGE = 1e-9  # of the correction; with none, the face has no minimizer


cdef int refine_faster(FaceNewton newton, FacePoint* point, Arena scratch) except -1 nogil:
    """With the present factor and multiplier. Return whether the error has become small. The
    vectors hold x and the multipliers of the rows, each in its unit."""
    cdef const double* units = newton.polyhedron.units
    cdef int i, k, steps, kept = 0, idle = 0
    cdef int n = newton.polyhedron.n, count = newton.polyhedron.count
    cdef double weight, least = INFINITY
    cdef double* changes[MOST_DIRECTIONS]  # of the corrections, made orthonormal
    cdef double* moves[MOST_DIRECTIONS]  # the corrected points' changes that go with them
    scratch.clear()
    cdef double* correction = scratch.reals(count)
    cdef double* last = scratch.reals(count)
    cdef double* step = scratch.reals(count)
    for steps in range(MOST_DIRECTIONS):
        check_signals()
        newton.measure(point)
        idle = 0 if newton.error < least / 2 else idle + 1
        least = min(least, newton.error)
        if newton.is_converged() or idle > (1 if least <= SETTLED / 100 else MOST_IDLE_DIRECTIONS):
            break
        (<FaceSystem>newton.system).solve(newton.r, newton.violations, newton.d, newton.dw)
        for k in range(count):
            correction[k] = newton.d[k] / units[k] if k < n else newton.dw[k] * units[k]
        if steps > 0:
            changes[kept], moves[kept] = scratch.reals(count), scratch.reals(count)
            for k in range(count):
                changes[kept][k] = correction[k] - last[k]
                moves[kept][k] = step[k] + changes[kept][k]
            for i in range(kept):
                weight = dot(count, changes[i], changes[kept])
                add(count, -weight, changes[i], changes[kept])
                add(count, -weight, moves[i], moves[kept])
            weight = length(count, changes[kept])
            if not weight > LEAST_CHANGE * length(count, correction):
                break
            scale(count, 1 / weight, changes[kept])
            scale(count, 1 / weight, moves[kept])
            kept += 1
        copy(count, correction, last)
        copy(count, correction, step)
        for i in range(kept):
            add(count, -dot(count, changes[i], correction), moves[i], step)
        for k in range(count):
            if k < n:
                point.x[k] += step[k] * units[k]
            else:
                point.w[k] += step[k] / units[k]
    newton.measure(point)
    note("Accelerated the refinement by %d directions, to an error of %.2g", kept, newton.error)
    return newton.error <= SETTLED
