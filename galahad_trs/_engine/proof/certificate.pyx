"""Decides whether a step is a global minimizer. docs/accuracy.md has the derivation.

Let r be the gradient of the Lagrangian at x, for a multiplier mu at which the evidence shows that
H + mu M is at least a semidefinite F. By weak duality, no feasible point has a lower objective than
x by more than

    |mu (1 - x'Mx)| / 2 + |y'Ax| + |w|'|Cx - side| + max(r'd - d'Fd / 2) + ||Jx - b - u||^2 / 2,

where the maximum is over the d for which x - d satisfies the equations. The last term is for a sum
of squares.

`judge` reads the problem, the claim and the evidence, and changes none of them.
"""

cimport cython
from libc.math cimport NAN, copysign, fabs, sqrt

from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.evidence cimport LONGER, Evidence
from galahad_trs._engine.proof.lagrangian cimport Claim, Lagrangian
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.bases.rank cimport DEPENDENT, RowBasis
from galahad_trs._linalg.rounding cimport MOST_SLACK, ROUNDING, VANISHING_SHIFT
from galahad_trs._linalg.rows cimport Rows, allocate_rows, row_dot, row_dot_with_terms
from galahad_trs._linalg.vectors cimport add, copy, dot_of_sizes, largest, length, zero

# Each limit is a tenth of the 1e-9 that we promise.
RESIDUAL_LIMIT = 1e-10
cdef double GAP_LIMIT = 1e-10
# Each term of the gap has an error of up to ROUNDING times the magnitude of the objective.
TERMS_OF_GAP = 4
# Multipliers whose terms are at most this many times the others' add less than GAP_LIMIT of those
# to the allowance for rounding.
cdef double MODEST = 1e4
# If no feasible point is shorter than x by this factor, the allowance for rounding at x is at most
# GAP_LIMIT of the magnitude at any of them.
cdef double FORCED = 100
cdef const char* FINDINGS[8]
FINDINGS[:] = ["certified", "refused as infeasible", "refused as not stationary",
               "refused for its sign", "refused as not complementary",
               "refused for multipliers that cancel", "refused for its gap", "refused as too long"]


cdef const char* describe(Finding finding) noexcept nogil:
    return FINDINGS[<int>finding]


@cython.final
cdef class Certificate:
    def __cinit__(self, Problem problem):
        self.problem, self.arena, self.lagrangian = problem, Arena(), Lagrangian(problem)
        self.scratch, self.basis = Arena(), RowBasis()

    cdef int setup(self) except -1 nogil:
        """Take the problem's present matrices."""
        self.arena.clear()
        self.r, self.origin = self.arena.reals(self.problem.n), NULL
        return self.lagrangian.setup()

    cdef int judge(self, const Claim* claim, Evidence evidence, Verdict* verdict) except -1 nogil:
        """Write the verdict, and return whether the claim is proven."""
        # Only the independent rows count in A'y. On those, stationarity fixes y, so a huge y cannot
        # cancel itself and enlarge the magnitudes.
        self.lagrangian.measure(claim, self.problem.g, &self.problem.independent)
        verdict[0] = Verdict(PROVEN, self.lagrangian.residual(claim.x), NAN, NAN, False)
        cdef double size = fabs(self.lagrangian.objective())
        cdef double cost, rounding = ROUNDING * self.lagrangian.magnitude
        if not self.lagrangian.is_feasible(claim):
            verdict.finding = INFEASIBLE
            return False
        if self.problem.rank() == self.problem.n and largest(self.problem.n, claim.x) == 0:
            return True  # no other point is feasible
        if not verdict.residual <= RESIDUAL_LIMIT:
            verdict.finding = NOT_STATIONARY
            return False
        if claim.multiplier < 0 and not claim.equality:
            verdict.finding = WRONG_SIGN
            return False
        if claim.C != NULL:
            verdict.finding = <Finding>self.check_rows_of(claim)
            if verdict.finding != PROVEN:
                return False

        cdef bint is_resolved = (
            rounding + (ROUNDING * self.lagrangian.step_size) ** 2 <= GAP_LIMIT * size)
        if self.problem.J is None:
            rounding += VANISHING_SHIFT * self.lagrangian.norm ** 2
        else:  # both the misfit and its fall from x = 0 must be right
            cost = self.lagrangian.misfit ** 2 / 2
            size = cost if claim.equality else min(size, cost)
        verdict.allowed = GAP_LIMIT * size + TERMS_OF_GAP * rounding
        verdict.gap = self.duality_gap(claim, evidence, verdict.allowed)
        if not verdict.gap <= verdict.allowed:
            verdict.finding = GAP_TOO_WIDE
            return False
        # The allowance for rounding grows with x. Where it matters, x must not have chosen it.
        verdict.is_blurred = not (is_resolved or self.is_held_out(claim, verdict.gap))
        if verdict.is_blurred and not evidence.accounts_for(claim, self.lagrangian):
            verdict.finding = TOO_LONG
            return False
        return True

    cdef int check_rows_of(self, const Claim* claim) except -1 nogil:
        """Return the finding on the multipliers of C. Huge ones could cancel each other, and would
        then enlarge the magnitudes for nothing. On independent rows, stationarity fixes them."""
        cdef const double* of_rows = self.lagrangian.row_terms
        cdef int i, n = self.problem.n
        cdef double idle = fabs(claim.multiplier * (1 - self.lagrangian.norm ** 2))
        if not self.lagrangian.violation + idle <= RESIDUAL_LIMIT * self.lagrangian.magnitude:
            return NOT_COMPLEMENTARY
        for i in range(n):
            self.r[i] = self.lagrangian.terms[i] - of_rows[i]
        cdef double most = MODEST * largest(n, self.r)
        cdef double total = MODEST * dot_of_sizes(n, claim.x, self.r)
        if self.lagrangian.largest_row_term <= most and dot_of_sizes(n, claim.x, of_rows) <= total:
            return PROVEN
        return PROVEN if self.are_independent(claim, most, total) else CANCELLING

    cdef int are_independent(self, const Claim* claim, double most, double total) except -1 nogil:
        """The bounds that have multipliers, and the rows with large ones. The other rows together
        add at most `most` to any entry of the magnitude, and `total` to its product with |x|."""
        cdef const Rows* C = claim.C
        cdef Rows used
        cdef int i, j, k, at = 0, rows = 0
        cdef double magnitude = 0
        self.scratch.clear()
        allocate_rows(&used, C.count, C.start[C.count], self.scratch)
        used.count = 0
        cdef int* uses = self.scratch.ints(self.problem.n)
        cdef bint is_large
        for i in range(C.count):
            if claim.w[i] != 0:
                rows += 1
                for k in range(C.start[i], C.start[i + 1]):
                    uses[C.column[k]] += 1
        for i in range(C.count):
            row_dot_with_terms(C, i, claim.x, &magnitude)
            is_large = fabs(claim.w[i]) * magnitude * rows > total
            for k in range(C.start[i], C.start[i + 1]):
                is_large |= fabs(claim.w[i] * C.values[k]) * uses[C.column[k]] > most
            if is_large:
                for k in range(C.start[i], C.start[i + 1]):
                    j = C.column[k]
                    if C.values[k] != 0 and fabs(self.lagrangian.z[j]) <= (
                            RESIDUAL_LIMIT * self.lagrangian.terms[j]):
                        used.column[at], used.values[at] = j, C.values[k]
                        at += 1
                used.count += 1
                used.start[used.count] = at
        return self.basis.select(&used, self.problem.n, NULL, DEPENDENT) == used.count

    cdef double duality_gap(self, const Claim* claim, Evidence evidence,
                            double allowed) except? -1 nogil:
        """The lesser of two bounds, of which the second is computed only if the first is not
        allowed. Rounding the problem's entries could remove a part of each entry of r; the first
        bound is without that part, and the second with it."""
        cdef int i, n = self.problem.n
        cdef double multiplier = max(claim.multiplier, evidence.shift), rounding
        cdef double fraction = ROUNDING + evidence.slack
        cdef double gap = self.lagrangian.violation + fabs(
            multiplier * (1 - self.lagrangian.norm ** 2)) / 2
        if not gap <= allowed:
            return gap
        cdef const double* x = claim.x
        if claim.C != NULL:  # the evidence knows the equations without their sides
            if self.origin == NULL:
                self.origin = self.arena.reals(n)
                zero(n, self.origin)
            x = self.origin
        copy(n, self.lagrangian.r, self.r)
        for i in range(n):
            rounding = fraction * self.lagrangian.terms[i]
            if self.lagrangian.long_sums != NULL:
                rounding += MOST_SLACK * self.lagrangian.long_sums[i]
            self.r[i] = copysign(max(fabs(self.r[i]) - rounding, 0), self.r[i])
        add(n, multiplier - claim.multiplier, self.lagrangian.Mx, self.r)
        cdef double first = gap
        if claim.C != NULL:
            first += self.pass_to_bounds(claim, allowed / 2 / n)
        first += self.beyond_rounding(evidence.decrease(self.r, x))
        if first <= allowed:
            return first
        copy(n, self.lagrangian.r, self.r)
        add(n, multiplier - claim.multiplier, self.lagrangian.Mx, self.r)
        return min(first, gap + self.beyond_rounding(evidence.decrease(self.r, x)))

    cdef double pass_to_bounds(self, const Claim* claim, double most) noexcept nogil:
        """An entry of r may be the multiplier of a bound that x is not on, which adds its product
        with the distance to the gap. Take out those that add so little, and return their sum."""
        cdef double loss, total = 0
        cdef int i
        for i in range(self.problem.n):
            loss = self.r[i] * (claim.x[i] - (claim.lower[i] if self.r[i] > 0 else claim.upper[i]))
            if loss <= most:
                self.r[i], total = 0, total + loss
        return total

    cdef double beyond_rounding(self, double decrease) noexcept nogil:
        """For a sum of squares, the decrease and the distance to u are both errors in Jx - b. That
        has a rounding error of its own."""
        if self.problem.J is None:
            return decrease
        cdef double error = sqrt(2 * decrease + self.lagrangian.dual_distance ** 2)
        cdef double rounding = TERMS_OF_GAP * ROUNDING * (
            self.lagrangian.target_size + self.lagrangian.step_size)
        return 0 if error <= rounding else (error - rounding) ** 2 / 2

    cdef bint is_held_out(self, const Claim* claim, double gap) noexcept nogil:
        """Whether a constraint shows that the minimizer is about as long as x. A point of half the
        length would lose at least 3/8 of what the multiplier of the ball or of a bound is worth,
        which must be more than the gap and the rounding at both points could make up."""
        cdef const double* x = claim.x
        cdef int i, n = self.problem.n
        cdef double size, needed = (gap + 1.5 * ROUNDING * self.lagrangian.magnitude) * 8 / 3
        if claim.equality or claim.multiplier * self.lagrangian.norm ** 2 > needed:
            return True
        cdef double longest = largest(n, x)
        if claim.lower != NULL:
            for i in range(n):
                if holds_out(claim, i, x[i], -self.lagrangian.z[i], needed, longest):
                    return True
        if claim.C != NULL:
            for i in range(claim.C.count):
                size = length(claim.C.start[i + 1] - claim.C.start[i],
                              claim.C.values + claim.C.start[i])
                if size > 0 and holds_out(claim, n + i, row_dot(claim.C, i, x), claim.w[i], needed,
                                          longest * size):
                    return True
        return False


cdef inline bint holds_out(const Claim* claim, int k, double value, double multiplier,
                           double needed, double longest) noexcept nogil:
    """Whether constraint k keeps its value near the longest: by its sides, or by its multiplier."""
    if FORCED * max(claim.lower[k], -claim.upper[k]) >= longest:
        return True
    return multiplier * value > needed and LONGER * fabs(value) >= longest
