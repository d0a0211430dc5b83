"""Finds the optimal face of a strictly convex problem, or shows that no point is feasible.

It needs no feasible start. It first exchanges many constraints at a time, before and after an
interior-point method, which is fast but may cycle. The safeguard is the dual active-set method of
Goldfarb and Idnani (1983): the multipliers keep their signs, and each face raises the dual
function, so no face comes up twice however degenerate the constraints are.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, isnan
from libc.string cimport memcmp, memcpy

from galahad_trs._engine.bounds.interior_point cimport SMALL_GAP, Convex, InteriorPoint
from galahad_trs._engine.bounds.objective cimport clip
from galahad_trs._engine.constraints.exact_faces cimport ExactFaces
from galahad_trs._engine.constraints.face_method cimport MINIMIZER, NEEDS_BALL, RAY, UNSETTLED
from galahad_trs._engine.constraints.penalty_faces cimport PenaltyFaces
from galahad_trs._engine.constraints.polyhedron cimport Guess, Polyhedron, is_equation
from galahad_trs._engine.constraints.weighted cimport WeightedModel
from galahad_trs._engine.models.model cimport SHIFTED
from galahad_trs._engine.proof.certificate cimport RESIDUAL_LIMIT
from galahad_trs._engine.request cimport OUT_OF_REACH, Request
from galahad_trs._galahad.library cimport ILL_CONDITIONED, SOLVED
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING
from galahad_trs._linalg.vectors cimport copy, copy_scaled, largest, zero

# Rounding alone can make a face come up again. Each time, the tolerance grows by this factor.
cdef double FIRST_TOLERANCE = 4e-15, LOOSER = 16, LAST_TOLERANCE = 1e-10
cdef double NEARLY_WORST = 0.5  # violations, relative to the worst, that are added together
# Exchanges go on while each leaves at most this fraction of the changes, and for a few that do not.
cdef double FEWER_CHANGES = 0.75
cdef int LARGEST_FOR_SHORTEST = 100  # unknowns
cdef int SETBACKS_FROM_AFAR = 2, SETBACKS_WHEN_NEAR = 4


@cython.final
cdef class DualMethod:
    """Its statuses are SOLVED, OUT_OF_REACH, and ILL_CONDITIONED if it has not finished."""

    def __cinit__(self, Polyhedron polyhedron):
        self.polyhedron, self.region, self.arena = polyhedron, &polyhedron.region, Arena()
        self.model = WeightedModel(polyhedron.problem, SHIFTED, False, polyhedron)
        self.penalty, self.exact = PenaltyFaces(polyhedron, self.model), ExactFaces(polyhedron)
        self.interior_point = InteriorPoint(polyhedron.problem)

    cdef int setup(self, Request* request) except -1 nogil:
        """Take the present rows."""
        self.arena.clear()
        self.polyhedron.new_guess(&self.trial, self.arena)
        self.polyhedron.new_guess(&self.wandering, self.arena)
        self.earlier_sides = <signed char*>self.arena.take(self.polyhedron.count, 1)
        self.request, self.has_used_interior_point = request, False
        self.tolerance = FIRST_TOLERANCE
        self.model.setup()
        self.penalty.setup(request)
        return self.exact.setup(request)

    cdef int guess_face(self, Convex* q, bint has_ball, Guess* guess) except -1000 nogil:
        """Unless this ends the solve, it leaves a start for `ascend`. It may move q's centre."""
        self.tolerance = FIRST_TOLERANCE
        cdef int status = self.exchange(q, not self.polyhedron.has_inequalities, guess)
        if status != ILL_CONDITIONED or not self.polyhedron.has_inequalities:
            return status
        self.run_interior_point(q, has_ball, guess)
        return self.exchange(q, True, guess)

    cdef int exchange(self, const Convex* q, bint is_near, Guess* guess) except -1000 nogil:
        """Release every side whose multiplier has the wrong sign, and add every violated one. The
        guess changes only if that ends at the solution."""
        cdef int result, changes, fewest = INT_MAX
        cdef int setbacks = SETBACKS_WHEN_NEAR if is_near else SETBACKS_FROM_AFAR
        self.polyhedron.copy_guess(guess, &self.wandering)
        while setbacks > 0:
            result = self.minimize_on_face(q, &self.wandering, not is_near, &self.trial)
            if result == RAY:
                changes = self.release_against_ray(&self.wandering)
                if changes == 0:
                    return OUT_OF_REACH
                if not is_near:
                    break
            elif result == MINIMIZER:
                changes = self.polyhedron.add_violated(&self.trial, self.tolerance, 0)
                changes += self.release_wrong(&self.trial)
                note("Exchanging %d sides", changes)
                self.polyhedron.copy_guess(&self.trial, &self.wandering if changes else guess)
                if changes == 0:
                    return SOLVED
            else:
                break
            if changes > FEWER_CHANGES * fewest or self.was_exact and not is_near:
                setbacks -= 1  # an exact solve costs as much as several interior-point steps
            fewest = min(fewest, changes)
        return ILL_CONDITIONED

    cdef int run_interior_point(self, Convex* q, bint has_ball, Guess* guess) except -1 nogil:
        cdef const double* units = self.polyhedron.units
        cdef double* margins = self.trial.w
        cdef double width, size = 0
        cdef int k, n = self.region.n, count = self.polyhedron.count
        for k in range(n):
            guess.x[k] = clip(self.region, k, guess.x[k])
            width = self.region.upper[k] - self.region.lower[k]
            size = max(size, min(fabs(q.g[k]) * units[k], width / units[k]))
        self.polyhedron.evaluate(guess.x)
        size = max(size, self.polyhedron.scaled_size(guess.x))
        for k in range(n, count):
            size = max(size, self.polyhedron.violation(k) / units[k])
        if size == 0:
            return 0
        copy_scaled(count, size, units, margins)
        self.interior_point.start(self.region, q, has_ball, guess.x)
        self.interior_point.place_barriers(margins, size * size * count)
        cdef bint has_converged = self.interior_point.iterate(
            self.model, SMALL_GAP, self.request.most_factorizations - self.request.factorizations)
        self.request.factorizations += self.interior_point.factorizations
        self.has_used_interior_point = True
        note("The interior-point method has %s after %d steps",
             <const char*>("converged" if has_converged else "stopped short"),
             self.interior_point.factorizations)
        self.polyhedron.reset(guess)
        guess.multiplier = self.interior_point.write_face(guess.sides, guess.w)
        if isnan(largest(count, guess.w)):
            self.polyhedron.reset(guess)
        elif has_converged:
            copy(n, self.interior_point.x, guess.x)
            # Of many minimizers, this is clear of the other sides. The shortest takes more faces.
            if n > LARGEST_FOR_SHORTEST:
                copy(n, guess.x, q.centre)
        return 0

    cdef int ascend(self, const Convex* q, bint is_strict, int most_faces,
                    Guess* guess) except -1000 nogil:
        """From multipliers of the right signs. If strict, each face is solved exactly and afresh,
        which leaves multipliers only on independent rows."""
        cdef int result, count = self.polyhedron.count, solved = 0
        note("Route: the dual active-set method")
        self.tolerance = FIRST_TOLERANCE
        for _ in range(most_faces):
            check_signals()
            if is_strict:
                self.polyhedron.copy_guess(guess, &self.trial)
                zero(count, self.trial.w)
                result = self.exact.minimize(q, &self.trial)
                self.force = self.exact.force
            else:
                result = self.minimize_on_face(q, guess, False, &self.trial)
            if result == UNSETTLED:
                break
            if self.step_towards_trial(result, guess) > 0:
                continue
            if result == RAY:
                return OUT_OF_REACH
            self.release_wrong(&self.trial)
            self.polyhedron.copy_guess(&self.trial, guess)
            if solved > 0 and memcmp(guess.sides, self.earlier_sides, count) == 0:
                self.tolerance *= LOOSER
                note("A face has come up again, so the tolerance is now %.2g", self.tolerance)
                if self.tolerance > LAST_TOLERANCE:
                    break
            solved += 1
            if solved & (solved - 1) == 0:  # Brent's way to find a cycle of any length
                memcpy(self.earlier_sides, guess.sides, count)
            if self.polyhedron.add_violated(guess, self.tolerance, NEARLY_WORST) == 0:
                return SOLVED
        return ILL_CONDITIONED

    cdef int minimize_on_face(self, const Convex* q, const Guess* guess, bint may_fail,
                              Guess* to) except -1 nogil:
        """If it may fail, the exact method is tried only for the sake of the ball."""
        self.polyhedron.copy_guess(guess, to)
        cdef int result = self.penalty.minimize(q, to)
        self.force = self.penalty.force
        self.was_exact = result == NEEDS_BALL or result == UNSETTLED and not may_fail
        if self.was_exact:
            self.polyhedron.copy_guess(guess, to)
            result = self.exact.minimize(q, to)
            self.force = self.exact.force
            note("Solved the face exactly: %s", describe_face(result))
        else:
            note("Solved the face with weighted rows: %s", describe_face(result))
        return result

    cdef bint is_wrong(self, const Guess* guess, int k, double noise) noexcept nogil:
        return guess.sides[k] * guess.w[k] * self.polyhedron.units[k] < -noise and not (
            is_equation(self.region, k))

    cdef bint has_right_signs(self, const Guess* guess) noexcept nogil:
        """For the guess that `penalty` has measured last."""
        cdef int k
        for k in range(self.polyhedron.count):
            if self.is_wrong(guess, k, RESIDUAL_LIMIT * self.penalty.force):
                return False
        return True

    cdef double noise_of(self, int result) noexcept nogil:
        """In the trial's multipliers, each in its unit."""
        cdef double most = 0
        cdef int k
        if result == MINIMIZER:
            return self.tolerance * self.force
        for k in range(self.polyhedron.count):
            most = max(most, fabs(self.trial.w[k]) * self.polyhedron.units[k])
        return max(self.tolerance, ELIMINATION_ROUNDING) * most

    cdef int release_wrong(self, Guess* guess) noexcept nogil:
        """Clear each multiplier of the wrong sign. Release its side unless it is only noise, and
        return how many are released."""
        cdef int k, released = 0
        for k in range(self.polyhedron.count):
            if self.is_wrong(guess, k, 0):
                if self.is_wrong(guess, k, self.tolerance * self.force):
                    guess.sides[k], released = 0, released + 1
                guess.w[k] = 0
        return released

    cdef int release_against_ray(self, Guess* guess) noexcept nogil:
        """Release each side that the trial's ray takes with the wrong sign, and return how many. If
        there is none, the ray is a proof that no point is feasible."""
        cdef double noise = self.noise_of(RAY)
        cdef int k, released = 0
        for k in range(self.polyhedron.count):
            if self.is_wrong(&self.trial, k, noise):
                guess.sides[k], guess.w[k], released = 0, 0, released + 1
        return released

    cdef int step_towards_trial(self, int result, Guess* guess) noexcept nogil:
        """Move the multipliers towards those of the trial, or along its ray, until one reaches 0.
        Release those that do, and return how many. If none does, nothing changes."""
        cdef double* change = self.wandering.w
        cdef double noise = self.noise_of(result), length = INFINITY
        cdef int k, released = 0, count = self.polyhedron.count
        if result == MINIMIZER:
            for k in range(count):
                change[k] = self.trial.w[k] - guess.w[k]
        else:
            change = self.trial.w
        for k in range(count):
            if self.is_wrong(&self.trial, k, noise):
                length = min(length, -guess.w[k] / change[k])
        if length == INFINITY:
            return 0
        for k in range(count):
            if self.is_wrong(&self.trial, k, noise) and -guess.w[k] / change[k] <= length:
                guess.sides[k], released = 0, released + 1
            guess.w[k] += length * change[k]
            if guess.sides[k] == 0 or self.is_wrong(guess, k, 0):
                guess.w[k] = 0
        if result == MINIMIZER:
            guess.multiplier = self.trial.multiplier
        return released


cdef const char* describe_face(int result) noexcept nogil:
    if result == MINIMIZER:
        return "it has a minimizer"
    if result == RAY:
        return "it has no point in the ball"
    return "no result"
