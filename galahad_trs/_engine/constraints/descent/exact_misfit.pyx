"""Proves or improves a least-squares step that the certificate has refused.

If J is ill conditioned, rounding in Jx - b can hide the sign of a side's multiplier, and a large
gain with it. The misfit at the exact minimizer on the face has no such error. It either proves the
step, or shows which sides to release.
"""

cimport cython
from libc.math cimport fabs

from galahad_trs._engine.constraints.descent.face_descent cimport FaceDescent
from galahad_trs._engine.constraints.objectives.objective cimport Slope
from galahad_trs._engine.constraints.objectives.squares_objective cimport SquaresObjective
from galahad_trs._engine.constraints.region.polyhedron cimport AT_MINIMIZER, has_wrong_sign
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.symmetric cimport ABSENT
from galahad_trs._linalg.vectors cimport copy_scaled, safe_length

cdef int MOST_RELEASES = 60  # ill-posed problems take about ten


@cython.final
cdef class ExactMisfit:
    def __cinit__(self, SquaresObjective objective, FaceDescent descent):
        self.objective, self.polyhedron, self.descent = objective, objective.polyhedron, descent
        self.arena = Arena()

    cdef int improve(self) except -1 nogil:
        """The descent's point, which was submitted last. Leave the best step as the objective's,
        and return whether that is a KKT point."""
        cdef double least = self.objective.misfit
        cdef bint has_gained = True
        cdef int released
        self.arena.clear()
        self.u = self.arena.reals(<size_t>self.objective.J.count + self.polyhedron.n)
        self.polyhedron.new_point(&self.best, self.arena)
        self.polyhedron.new_point(&self.released, self.arena)
        self.polyhedron.copy_point(&self.descent.point, &self.best)
        for _ in range(MOST_RELEASES):
            if self.best.multiplier != 0 and self.polyhedron.M.layout != ABSENT:
                break
            if has_gained:
                self.polyhedron.copy_point(&self.best, &self.released)
            if self.submit():
                return True
            released = self.release_more()
            note("The exact misfit on the face releases %d sides", released)
            if released == 0 and not has_gained:
                break
            self.descent.start_on_face(&self.released)
            has_gained = self.descent.run() == AT_MINIMIZER and self.objective.submit(
                &self.descent.point, True) and self.objective.misfit < least
            if has_gained and self.objective.step.certified:
                return True
            if has_gained:
                least = self.objective.misfit
                self.polyhedron.copy_point(&self.descent.point, &self.best)
        return self.objective.submit(&self.best, True)

    cdef int submit(self) except -1 nogil:
        """With the exact misfit on the larger face, and the multipliers of the rows that go with
        it. Return whether the step is certified."""
        cdef Slope slope = self.descent.slope
        cdef int k, n = self.polyhedron.n
        self.descent.faces.cut(self.released.sides, NULL)
        self.objective.write_least_misfit(
            &self.descent.faces.face, self.best.x, max(self.best.multiplier, 0), self.u)
        self.objective.J.multiply_transposed(self.u, slope.gradient, slope.magnitudes)
        copy_scaled(n, safe_length(self.objective.J.count, self.u), self.objective.J.lengths,
                    slope.magnitudes)
        self.descent.faces.write_multipliers(&self.released, &slope)
        self.objective.take(&self.released)
        for k in range(n, self.polyhedron.count):
            if has_wrong_sign(self.polyhedron, &self.released, k):
                self.objective.step.w[k - n] = 0
        self.objective.judge(self.u)
        return self.objective.step.certified

    cdef int release_more(self) noexcept nogil:
        cdef int k, count = 0
        for k in range(self.polyhedron.count):
            if has_wrong_sign(self.polyhedron, &self.released, k) and (k >= self.polyhedron.n or (
                    fabs(self.released.w[k]) > ROUNDING * self.descent.faces.magnitudes[k])):
                self.released.sides[k], count = 0, count + 1
        return count
