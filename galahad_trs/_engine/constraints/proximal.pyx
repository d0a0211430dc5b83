"""Minimizes any quadratic on a polyhedron and a ball, by steps that are strictly convex problems.

If H is definite, one step is enough. If it is singular, each step adds a small multiple of the
squared distance from the last point, which vanishes at the solution. If it is indefinite, that
multiple is large enough to make the step convex, and a descent on its face follows each step.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs

from galahad_trs._engine.bounds.interior_point cimport Convex
from galahad_trs._engine.constraints.dual_method cimport DualMethod
from galahad_trs._engine.constraints.face_descent cimport (
    AT_MINIMIZER, UNDER_WAY, WITHOUT_END, FaceDescent
)
from galahad_trs._engine.constraints.face_method cimport MINIMIZER, RAY
from galahad_trs._engine.constraints.polyhedron cimport Polyhedron, is_equation
from galahad_trs._engine.constraints.row_prover cimport DEFINITE, SEMIDEFINITE, UNKNOWN, RowProver
from galahad_trs._engine.proof.certificate cimport (
    CANCELLING, GAP_TOO_WIDE, INFEASIBLE, RESIDUAL_LIMIT, TOO_LONG, Finding
)
from galahad_trs._engine.request cimport OUT_OF_REACH, UNBOUNDED_BELOW, Request, Step
from galahad_trs._galahad.library cimport ILL_CONDITIONED, LIMIT_REACHED, SOLVED
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING, ROUNDING
from galahad_trs._linalg.symmetric cimport OPERATOR, multiply
from galahad_trs._linalg.vectors cimport add, copy, largest, scale, zero

# The weight of the distance, relative to each unknown's unit, and its factor after each step. It is
# never less than what rounding would take from the unknown's own curvature.
cdef double FIRST_WEIGHT = 1e-8, LESS_WEIGHT = 1e-4, LEAST_WEIGHT = 1e-14
# Noise, relative to the largest unknown or multiplier: of a solve, and once a small weight has
# magnified it.
cdef double CLEARED = 1e-13, MAGNIFIED = 1e-6
cdef double FAR_OUT = 100  # times the extent; a shorter step along a flat direction may be noise
cdef double CONVEXITY_MARGIN = 1.01  # times the least shift that makes H semidefinite
cdef enum:
    MOST_CONVEX_STEPS = 10
    MOST_QUICK_STEPS = 5  # the weight has long vanished, so further gains show inexact faces
    MOST_DESCENTS = 200
    MOST_IDLE_STEPS = 4  # that gain nothing
    FACES_PER_CONSTRAINT = 10  # as a limit that only a fault could attain
    FACES_FOR_PROOF = 200  # once there is a KKT point


@cython.final
cdef class ProximalSearch:
    def __cinit__(self, Polyhedron polyhedron, RowProver prover):
        self.problem, self.polyhedron, self.prover = polyhedron.problem, polyhedron, prover
        self.dual, self.arena = DualMethod(polyhedron), Arena()
        self.descent = FaceDescent(self.dual)

    cdef int setup(self, Request* request, bint has_ball, double extent,
                   bint may_be_infeasible) except -1 nogil:
        """Without a ball, the radius stands for an infinite one. x is expected to have about this
        extent. The caller may then give the point a face to start from."""
        cdef size_t n = self.problem.n
        self.request, self.has_ball, self.extent = request, has_ball, extent
        self.may_be_infeasible, self.has_point = may_be_infeasible, False
        self.care, self.has_answer = QUICKLY, False
        self.arena.clear()
        self.g, self.diagonal = self.arena.reals(n), self.arena.reals(n)
        self.before = self.arena.reals(n)
        self.q = Convex(self.problem.g, 0, NULL, self.arena.reals(n))
        self.polyhedron.choose_units(extent, 0, True)
        self.polyhedron.new_guess(&self.point, self.arena)
        self.polyhedron.new_guess(&self.best, self.arena)
        self.polyhedron.new_guess(&self.cleared, self.arena)
        self.polyhedron.reset(&self.point)
        self.prover.setup(request)
        self.dual.setup(request)
        return self.descent.setup(has_ball)

    cdef int run(self) except -1000 nogil:
        """Return a status. The answer is the prover's step."""
        cdef bint has_inequalities = self.polyhedron.has_inequalities
        cdef bint by_products = self.problem.H.layout == OPERATOR or (
            self.request.rtol > 0 and not has_inequalities)
        cdef int status, curvature = UNKNOWN
        if not (by_products or self.request.equality):
            curvature = self.prover.find_curvature()
        if curvature in (DEFINITE, SEMIDEFINITE):
            return self.solve_convex(curvature == DEFINITE)

        note("Route: the solver for a ball, on the equations alone")
        status = self.solve_on_equations()
        if status != ILL_CONDITIONED or curvature == UNKNOWN:
            return status
        cdef double least_shift = self.dual.exact.least_shift(&self.q)
        return self.solve_indefinite(least_shift) if least_shift > 0 else self.solve_convex(False)

    cdef int solve_on_equations(self) except -1000 nogil:
        """Return ILL_CONDITIONED unless that ends the solve."""
        self.polyhedron.reset(&self.best)
        zero(self.problem.n, self.before)
        cdef int result = self.dual.exact.minimize(&self.q, &self.best)
        if result != MINIMIZER:
            return OUT_OF_REACH if result == RAY else LIMIT_REACHED
        if self.polyhedron.add_violated(&self.best, ELIMINATION_ROUNDING, 0) > 0:
            return ILL_CONDITIONED
        cdef bint is_solved = self.dual.exact.status == SOLVED
        if self.problem.H.layout == OPERATOR or self.request.rtol and (
                not self.polyhedron.has_inequalities):
            self.has_point = True
            self.prover.measure(&self.best)
            if not self.has_ball and self.best.multiplier > 0:
                return UNBOUNDED_BELOW
            return SOLVED if is_solved else ILL_CONDITIONED
        if not self.has_ball and self.descent.is_endless(self.before, self.best.x, False):
            return UNBOUNDED_BELOW
        self.has_point = True
        self.polyhedron.copy_guess(&self.best, &self.point)
        self.submit_point(-INFINITY, CLEARED)
        self.polyhedron.reset(&self.point)
        if not self.has_ball and self.prover.prover.verdict.is_blurred:
            return ILL_CONDITIONED  # rounding may have led along a flat ray
        return SOLVED if self.prover.step.certified or is_solved and (
            self.prover.is_kkt_point() and self.has_ball) else ILL_CONDITIONED

    cdef int solve_convex(self, bint is_definite) except -1000 nogil:
        cdef double weight = 0 if is_definite else FIRST_WEIGHT
        cdef int steps, status = ILL_CONDITIONED, idle = 0
        cdef bint is_answer, is_gaining
        self.last_value = INFINITY
        if not is_definite:
            self.polyhedron.choose_units(self.extent, 0, False)
        for steps in range(1, MOST_CONVEX_STEPS + 1):
            self.centre_on_point(weight)
            status = self.take_step()
            if status != SOLVED:
                break
            status = ILL_CONDITIONED
            if not is_definite and self.has_found_ray():
                if not self.has_ball:
                    return UNBOUNDED_BELOW
                weight = 0  # the ball's multiplier takes its place
            if not self.has_ball and self.point.multiplier > 0:
                return UNBOUNDED_BELOW
            # While the steps gain, they remove more than noise, and the next will be more accurate.
            is_gaining = self.has_gained() and not is_definite
            is_answer = self.submit_point(0, ROUNDING if is_gaining else CLEARED)
            is_answer = is_answer or self.is_kkt_point()
            if is_answer and self.is_stopped_by_rounding():
                return UNBOUNDED_BELOW
            if self.prover.step.certified or is_answer and self.request.is_local:
                self.has_point = True
                return SOLVED
            if is_gaining:
                weight *= LESS_WEIGHT
            else:
                idle += 1
            if is_answer or not self.has_answer:
                self.has_answer = is_answer
                self.keep_point()
            if idle == MOST_IDLE_STEPS or is_definite and self.care == EXACTLY:
                break
            if idle >= 2 or steps >= MOST_QUICK_STEPS or is_definite and self.has_answer:
                self.care = EXACTLY
        return self.settle_for_best(SOLVED if self.has_answer else status)

    cdef int solve_indefinite(self, double least_shift) except -1000 nogil:
        cdef double least_multiplier = least_shift / CONVEXITY_MARGIN
        cdef int steps, faces, arrival = UNDER_WAY, idle = 0, status = ILL_CONDITIONED
        cdef int n = self.problem.n
        self.q.g, self.q.shift, self.last_value = self.g, CONVEXITY_MARGIN * least_shift, INFINITY
        self.polyhedron.choose_units(self.extent, self.q.shift, True)
        for steps in range(min(self.request.most_rounds, MOST_DESCENTS)):
            self.centre_on_point(0)
            multiply(&self.problem.M, self.q.centre, self.g)
            scale(n, -self.q.shift, self.g)
            add(n, 1, self.problem.g, self.g)
            status = self.take_step()
            if status != SOLVED:
                break
            status = ILL_CONDITIONED
            idle = 0 if self.has_gained() else idle + 1
            note("Descent %d, from an objective of %.15g", steps + 1, self.last_value)
            if idle > 0 and (arrival == AT_MINIMIZER or idle == MOST_IDLE_STEPS):
                # The step has not moved, and has found multipliers of the right signs.
                self.keep_point()
                if self.submit_point(least_multiplier, CLEARED) or self.is_kkt_point():
                    return SOLVED
                if idle == MOST_IDLE_STEPS:
                    break

            # A convex step can add many sides at once, so while those gain, the descent is short.
            faces = self.polyhedron.count + 1 if idle > 0 else 4 << min(steps, 20)
            arrival = self.descent.descend(&self.point, faces)
            if arrival == WITHOUT_END or not self.has_ball and self.point.multiplier > 0:
                return UNBOUNDED_BELOW
            self.keep_point()
            self.has_gained()
            if self.dual.release_wrong(&self.point) == 0 and arrival == AT_MINIMIZER:
                if self.submit_point(least_multiplier, CLEARED) or self.is_kkt_point():
                    return SOLVED
        return self.settle_for_best(status)

    cdef int has_found_ray(self) except -1 nogil:
        """For a convex objective, along the last step or along x itself."""
        if not largest(self.problem.n, self.point.x) > FAR_OUT * self.extent:
            return False
        if self.descent.is_endless(self.before, self.point.x, True):
            return True
        zero(self.problem.n, self.cleared.x)
        return self.descent.is_endless(self.cleared.x, self.point.x, True)

    cdef bint is_stopped_by_rounding(self) noexcept nogil:
        """Whether only rounding, and no ball, has ended a descent far along a flat direction."""
        cdef const Step* step = &self.prover.step
        return not self.has_ball and step.norm * FIRST_WEIGHT > self.extent and (
            fabs(step.curvature) < RESIDUAL_LIMIT * step.curvature_terms)

    cdef int has_gained(self) except -1 nogil:
        """Since this was asked last, beyond rounding."""
        cdef double terms = 0, before = self.last_value
        self.last_value = self.descent.value(self.point.x, &terms)
        return self.last_value < before - ELIMINATION_ROUNDING * terms

    cdef int submit_point(self, double least_multiplier, double noise) except -1 nogil:
        """Return whether it is certified. Noise that stands for 0 may be the whole of a row of the
        KKT conditions, so after a refusal it is cleared, for this proof and for the next step."""
        cdef bint is_thorough = self.care == EXACTLY
        if self.prover.submit(&self.point, least_multiplier, is_thorough):
            return True
        cdef Finding finding = self.prover.prover.verdict.finding
        if finding == CANCELLING or finding == GAP_TOO_WIDE and (
                self.point.multiplier < least_multiplier):
            return False
        self.polyhedron.copy_guess(&self.point, &self.cleared)
        if self.polyhedron.clear_noise(&self.cleared, self.before,
                                       MAGNIFIED if finding == TOO_LONG else noise) == 0:
            return False
        note("Clearing the entries that are only noise")
        if self.prover.submit(&self.cleared, least_multiplier, is_thorough) or (
                finding != TOO_LONG and self.prover.prover.verdict.finding != INFEASIBLE):
            self.polyhedron.copy_guess(&self.cleared, &self.point)
            return self.prover.step.certified
        return self.prover.submit(&self.point, INFINITY, False)

    cdef int is_kkt_point(self) except -1 nogil:
        """Whether the point will do without a proof: the certificate has accepted its KKT
        conditions, or they hold relative to the largest unknown and multiplier."""
        if self.prover.is_kkt_point():
            return True
        if self.prover.prover.verdict.finding == CANCELLING or not (
                self.prover.step.norm <= 1 + RESIDUAL_LIMIT):
            return False
        self.polyhedron.copy_guess(&self.point, &self.cleared)
        cdef double error = self.dual.penalty.measure(&self.descent.objective, &self.cleared)
        return error <= RESIDUAL_LIMIT and self.polyhedron.add_violated(
            &self.cleared, RESIDUAL_LIMIT, 0) == 0 and self.dual.has_right_signs(&self.cleared)

    cdef void centre_on_point(self, double weight) noexcept nogil:
        """For the next step, which starts without the sides that have no multiplier."""
        cdef const double* units = self.polyhedron.units
        cdef int k, n = self.problem.n
        copy(n, self.point.x, self.q.centre)
        copy(n, self.point.x, self.before)
        self.q.diagonal = self.diagonal if weight > 0 else NULL
        if weight > 0:
            for k in range(n):
                self.diagonal[k] = max(weight / (units[k] * units[k]),
                                       LEAST_WEIGHT * fabs(self.problem.diagonal[k]))
        if self.has_point:
            for k in range(self.polyhedron.count):
                if self.point.w[k] == 0 and not is_equation(&self.polyhedron.region, k):
                    self.point.sides[k] = 0

    cdef int take_step(self) except -1000 nogil:
        """Multipliers that cancel each other are dropped, and the dual method finds modest ones."""
        cdef int status = ILL_CONDITIONED, count = self.polyhedron.count, most = FACES_FOR_PROOF
        if self.prover.prover.verdict.finding == CANCELLING:
            self.care = AFRESH if self.care == QUICKLY else EXACTLY
        if self.care == QUICKLY:
            status = self.dual.guess_face(&self.q, self.has_ball, &self.point)
        else:
            zero(count, self.point.w)
        if not self.has_answer:
            most += <int>min(FACES_PER_CONSTRAINT * <double>count, INT_MAX // 2)
        if status == ILL_CONDITIONED and self.may_be_infeasible:
            return UNDECIDED_FEASIBILITY
        if status == ILL_CONDITIONED:
            status = self.dual.ascend(&self.q, self.care == EXACTLY, most, &self.point)
        self.may_be_infeasible = False
        if status == OUT_OF_REACH and self.has_point:
            return ILL_CONDITIONED
        return status

    cdef void keep_point(self) noexcept nogil:
        self.polyhedron.copy_guess(&self.point, &self.best)
        self.has_point = True

    cdef int settle_for_best(self, int status) except -1000 nogil:
        """Any feasible point will do for an optimizer."""
        if self.has_point:
            self.polyhedron.copy_guess(&self.best, &self.point)
            self.prover.submit(&self.best, INFINITY, False)
            if self.request.is_local:
                return SOLVED
        if status == ILL_CONDITIONED and (
                self.request.factorizations >= self.request.most_factorizations):
            return LIMIT_REACHED
        return status
