"""Decides whether a step is a global minimizer. docs/accuracy.md has the derivation.

Let r be the gradient of the Lagrangian at x, for a multiplier mu at which the evidence shows that
H + mu M is at least a semidefinite F. By weak duality, no feasible point has a lower objective than
x by more than

    gap = |mu (1 - x'Mx)| / 2 + |y'Ax| + max(r'd - d'Fd / 2) + ||Jx - b - u||^2 / 2,

where the maximum is over the d with A(x - d) = 0. The last term is for a sum of squares.

`judge` reads the problem, the claim and the evidence, and changes none of them.
"""

cimport cython
from libc.math cimport NAN, copysign, fabs, sqrt

from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.evidence cimport LONGER, Evidence
from galahad_trs._engine.proof.lagrangian cimport Claim, Lagrangian
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport MOST_SLACK, ROUNDING, VANISHING_SHIFT
from galahad_trs._linalg.vectors cimport add, copy, largest

# Each limit is a tenth of the 1e-9 that we promise.
RESIDUAL_LIMIT = 1e-10
cdef double GAP_LIMIT = 1e-10
# Each term of the gap has an error of up to ROUNDING times the magnitude of the objective.
TERMS_OF_GAP = 4
cdef const char* FINDINGS[6]
FINDINGS[:] = ["certified", "refused as infeasible", "refused as not stationary",
               "refused for its sign", "refused for its gap", "refused as too long"]


cdef const char* describe(Finding finding) noexcept nogil:
    return FINDINGS[<int>finding]


@cython.final
cdef class Certificate:
    def __cinit__(self, Problem problem):
        self.problem, self.arena, self.lagrangian = problem, Arena(), Lagrangian(problem)

    cdef int setup(self) except -1 nogil:
        """Take the problem's present matrices."""
        self.arena.clear()
        self.r = self.arena.reals(self.problem.n)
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
        copy(n, self.lagrangian.r, self.r)
        for i in range(n):
            rounding = fraction * self.lagrangian.terms[i]
            if self.lagrangian.long_sums != NULL:
                rounding += MOST_SLACK * self.lagrangian.long_sums[i]
            self.r[i] = copysign(max(fabs(self.r[i]) - rounding, 0), self.r[i])
        add(n, multiplier - claim.multiplier, self.lagrangian.Mx, self.r)
        cdef double first = gap + self.beyond_rounding(evidence.decrease(self.r, claim.x))
        if first <= allowed:
            return first
        copy(n, self.lagrangian.r, self.r)
        add(n, multiplier - claim.multiplier, self.lagrangian.Mx, self.r)
        return min(first, gap + self.beyond_rounding(evidence.decrease(self.r, claim.x)))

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
        cdef double needed = (gap + 1.5 * ROUNDING * self.lagrangian.magnitude) * 8 / 3
        if claim.equality or claim.multiplier * self.lagrangian.norm ** 2 > needed:
            return True
        cdef double longest = largest(n, x)
        if claim.lower != NULL:
            for i in range(n):
                if -self.lagrangian.z[i] * x[i] > needed and LONGER * fabs(x[i]) >= longest:
                    return True
        return False
