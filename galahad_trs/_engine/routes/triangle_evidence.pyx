"""The evidence for a dense sum of squares: the triangle T of a QR factorization.

T'T is J'J + sigma M on the null space of A, for a J whose columns are within rounding of ours. The
directions that the reduction has dropped are exactly in the null space of that J.
"""

cimport cython
from libc.math cimport INFINITY, sqrt

from galahad_trs._engine.models.reduction cimport Reduction
from galahad_trs._engine.proof.evidence cimport LONGER, Evidence
from galahad_trs._engine.proof.lagrangian cimport Claim, Lagrangian
from galahad_trs._engine.proof.prover cimport SHIFT_MARGIN
from galahad_trs._engine.routes.ridge cimport Triangular
from galahad_trs._galahad.library cimport solve_triangular
from galahad_trs._linalg.symmetric cimport multiply
from galahad_trs._linalg.vectors cimport copy, safe_length


@cython.final
cdef class TriangleEvidence(Evidence):
    def __cinit__(self, problem, Reduction reduction, Triangular ridge):
        self.reduction, self.ridge, self.name = reduction, ridge, "QR"

    cdef void take(self, double uncertainty) noexcept nogil:
        """For the ridge's present factor and multiplier. `uncertainty` is that of the least
        singular value, which matters if the multiplier is negative."""
        cdef double multiplier = self.ridge.solution.multiplier, pole, margin
        self.shift, self.fraction = multiplier, 1
        if multiplier < 0:  # then sigma = 0, and T'T is at least pole * M
            pole = self.ridge.solution.least - multiplier
            margin = min(max(SHIFT_MARGIN, uncertainty / sqrt(pole)), 0.5)
            self.shift = max(multiplier, -pole * (1 - margin))
            self.fraction = 1 + self.shift / pole - margin / 2
        elif multiplier < self.ridge.shift:
            self.fraction = multiplier / self.ridge.shift

    cdef double* in_reduced_unknowns(self, const double* x) noexcept nogil:
        multiply(&self.problem.M, x, self.work)
        self.reduction.contract(self.work, self.work + self.problem.n)
        return self.work

    cdef double decrease(self, const double* r, const double* x) except? -1 nogil:
        cdef int rank = self.reduction.rank, dropped = self.reduction.free - rank
        if not self.fraction > 0 or self.shift < 0 < dropped:
            return INFINITY
        copy(self.problem.n, r, self.work)
        self.reduction.contract(self.work, self.work + self.problem.n)
        if rank > 0:
            solve_triangular("U", "T", rank, self.ridge.T, rank, self.work)
        cdef double decrease = safe_length(rank, self.work) ** 2 / self.fraction / 2
        if dropped > 0 and self.shift > 0:
            decrease += self.shift * safe_length(
                dropped, self.in_reduced_unknowns(x) + rank) ** 2 / 2
        return decrease

    cdef int accounts_for(self, const Claim* claim, Lagrangian lagrangian) except -1 nogil:
        """The gap fixes all of x but its part in the null space of J."""
        return lagrangian.norm <= LONGER * safe_length(
            self.reduction.rank, self.in_reduced_unknowns(claim.x))
