"""For an indefinite H: descends from a feasible point to a minimizer of a face. It only adds sides.

Each step heads for the global minimizer of the face. If a side blocks the way where the objective
is higher, the curvature along that line is negative, so the other way leads down. Where the sphere
blocks that too, Newton's steps slide along it, to a local minimizer or to another side.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

from galahad_trs._engine.bounds.interior_point cimport Convex
from galahad_trs._engine.bounds.objective cimport Region, clip
from galahad_trs._engine.constraints.dual_method cimport DualMethod
from galahad_trs._engine.constraints.face_method cimport MINIMIZER
from galahad_trs._engine.constraints.polyhedron cimport Guess
from galahad_trs._engine.proof.certificate cimport RESIDUAL_LIMIT, TERMS_OF_GAP
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING, ROUNDING
from galahad_trs._linalg.symmetric cimport norm_in
from galahad_trs._linalg.vectors cimport add, dot, dot_of_sizes, largest, scale, unless_cancelled

cdef int MOST_SLIDES = 60
cdef double CONVERGED_SLIDE = 1e-8  # relative to the face's radius; its square is rounding
cdef double RAY_ROUNDING = 1e-9  # an entry of a ray, relative to its largest, that stands for 0


cdef inline double change_along(const Line* line, double t) noexcept nogil:
    return t * (line.slope + t * line.curvature / 2)


cdef inline double rounding_along(const Line* line, double t) noexcept nogil:
    return ELIMINATION_ROUNDING * t * (line.slope_terms + t * line.curvature_terms)


@cython.final
cdef class FaceDescent:
    def __cinit__(self, DualMethod dual):
        self.dual, self.polyhedron, self.arena = dual, dual.polyhedron, Arena()
        self.problem = dual.polyhedron.problem

    cdef int setup(self, bint has_ball) except -1 nogil:
        """Without a ball, the radius stands for an infinite one."""
        cdef size_t n = self.problem.n
        self.arena.clear()
        self.objective, self.has_ball = Convex(self.problem.g, 0, NULL, NULL), has_ball
        self.polyhedron.new_guess(&self.target, self.arena)
        self.d, self.end = self.arena.reals(n), self.arena.reals(n)
        self.gradient, self.terms = self.arena.reals(n), self.arena.reals(n)
        self.work = self.arena.reals(self.polyhedron.count)
        return 0

    cdef int descend(self, Guess* guess, int most_faces) except -1 nogil:
        """Return an Arrival."""
        cdef Guess* target = &self.target
        cdef int arrival, blocking = -1, n = self.problem.n
        cdef double ahead
        cdef bint is_level
        cdef Line line
        for _ in range(most_faces):
            check_signals()
            guess.multiplier = 0  # with one, only convex faces can be solved quickly
            if self.dual.minimize_on_face(&self.objective, guess, False, target) != MINIMIZER:
                break
            if not self.has_ball and self.is_endless(guess.x, target.x, False):
                return WITHOUT_END
            ahead = self.polyhedron.first_block(guess, target.x, self.work, &blocking)
            if blocking >= 0:
                arrival = self.leave_by_line(guess, ahead, blocking)
                if arrival != UNDER_WAY:
                    return arrival
                continue
            self.measure_line(guess.x, target.x, &line)
            is_level = change_along(&line, 1) > -rounding_along(&line, 1)
            # Without a ball, rounding alone may have led far along a flat ray.
            if self.has_ball or not is_level or largest(n, self.d) <= largest(n, guess.x):
                self.polyhedron.copy_guess(target, guess)
            return AT_MINIMIZER
        return UNDER_WAY

    cdef int leave_by_line(self, Guess* guess, double ahead, int blocking) except -1 nogil:
        """A side blocks the way to the target, after this fraction of it."""
        cdef int j, behind_blocking = -1, n = self.problem.n
        cdef Line line, back
        self.measure_line(guess.x, self.target.x, &line)
        cdef double change = change_along(&line, ahead), behind, length, inside, along
        cdef bint goes_down = change <= rounding_along(&line, ahead)
        if not line.curvature < -ROUNDING * line.curvature_terms:
            self.move(guess, self.target.x, ahead, blocking)
            return UNDER_WAY

        inside = 1 - norm_in(&self.problem.M, guess.x, self.work) ** 2
        along = dot(n, self.work, self.d)
        length = norm_in(&self.problem.M, self.d, self.work) ** 2
        length = (along + sqrt(along * along + length * max(inside, 0))) / length
        for j in range(n):
            self.end[j] = guess.x[j] - length * self.d[j]
        if not self.has_ball and self.is_endless(guess.x, self.end, False):
            return WITHOUT_END
        behind = self.polyhedron.first_block(guess, self.end, self.work, &behind_blocking)
        self.measure_line(guess.x, self.end, &back)
        if goes_down and not change_along(&back, behind) < change - rounding_along(&back, behind):
            self.move(guess, self.target.x, ahead, blocking)
            return UNDER_WAY
        self.move(guess, self.end, behind, behind_blocking)
        return UNDER_WAY if behind_blocking >= 0 else self.slide(guess)

    cdef int slide(self, Guess* guess) except -1 nogil:
        """Trust-region steps in the tangent space of the sphere, each brought back to it."""
        cdef const double* centre = self.dual.exact.centre
        cdef int j, blocking = -1, n = self.problem.n
        cdef double fraction, change, size = self.write_multiplier(guess), radius = size / 2
        cdef Line line
        note("The minimizer of the face is out of reach, so sliding along the sphere")
        for _ in range(MOST_SLIDES):
            if not (guess.multiplier > 0 and radius > DBL_EPSILON * size):
                break
            self.dual.exact.write_tangent_step(&self.objective, guess, radius, self.end)
            for j in range(n):
                self.end[j] += guess.x[j] - centre[j]
            scale(n, size / norm_in(&self.problem.M, self.end, self.work), self.end)
            add(n, 1, centre, self.end)
            fraction = self.polyhedron.first_block(guess, self.end, self.work, &blocking)
            self.measure_line(guess.x, self.end, &line)
            change = change_along(&line, fraction) - rounding_along(&line, fraction)
            if change > ROUNDING * guess.multiplier:  # which the rounding of the norm is worth
                radius = min(radius, self.dual.exact.last.norm) / 4
                continue
            self.move(guess, self.end, fraction, blocking)
            if blocking >= 0:
                break
            self.write_multiplier(guess)
            if self.dual.exact.last.on_boundary:
                radius = min(2 * radius, size)
            elif self.dual.exact.last.norm <= CONVERGED_SLIDE * size:
                self.dual.exact.write_tangent_step(&self.objective, guess, radius, self.end)
                self.dual.exact.measure(&self.objective, guess)
                return AT_MINIMIZER
        guess.multiplier = max(guess.multiplier, 0)
        return UNDER_WAY

    cdef double write_multiplier(self, Guess* guess) except -1 nogil:
        """The one that balances the gradient along the face's radius, whose length is returned."""
        cdef Line line
        self.measure_line(guess.x, self.dual.exact.centre, &line)
        cdef double size = norm_in(&self.problem.M, self.d, self.work)
        guess.multiplier, guess.hard_case = line.slope / (size * size) if size > 0 else 0, False
        return size

    cdef void move(self, Guess* guess, const double* end, double fraction,
                   int blocking) noexcept nogil:
        """This fraction of the way, and onto the blocking constraint unless that is -1."""
        cdef const Region* region = &self.polyhedron.region
        cdef bint is_above
        cdef int j
        for j in range(region.n):
            if guess.sides[j] == 0:
                guess.x[j] = clip(region, j, guess.x[j] + fraction * (end[j] - guess.x[j]))
        if blocking >= 0:
            self.polyhedron.evaluate(end)
            is_above = self.polyhedron.values[blocking] > region.upper[blocking]
            guess.sides[blocking] = 1 if is_above else -1

    cdef int measure_line(self, const double* x, const double* end, Line* line) except -1 nogil:
        """And leave its direction in d."""
        cdef int j, n = self.problem.n
        self.problem.product_with_terms(x, self.gradient, self.terms)
        for j in range(n):
            self.d[j] = end[j] - x[j]
            self.gradient[j] += self.problem.g[j]
            self.terms[j] += fabs(self.problem.g[j])
        line.slope, line.slope_terms = dot(n, self.gradient, self.d), dot_of_sizes(
            n, self.d, self.terms)
        self.problem.product_with_terms(self.d, self.gradient, self.terms)
        line.curvature = dot(n, self.gradient, self.d)
        line.curvature_terms = dot_of_sizes(n, self.d, self.terms)
        return 0

    cdef double value(self, const double* x, double* terms) except? -1 nogil:
        """Of the objective. Also write its componentwise magnitude."""
        cdef int n = self.problem.n
        self.problem.product_with_terms(x, self.gradient, self.terms)
        terms[0] = dot_of_sizes(n, x, self.terms) + dot_of_sizes(n, x, self.problem.g)
        return dot(n, x, self.problem.g) + dot(n, x, self.gradient) / 2

    cdef int is_endless(self, const double* start, const double* end,
                        bint is_convex) except -1 nogil:
        """Whether the objective falls for ever along this direction, and no side stops it. If it is
        convex, the slope along a flat direction is the same everywhere."""
        cdef const double* units = self.polyhedron.units
        cdef double* d = self.d
        cdef int j, n = self.problem.n
        for j in range(n):
            d[j] = end[j] - start[j]
        cdef double size = self.polyhedron.scaled_size(d)
        for j in range(n):
            d[j] = unless_cancelled(d[j], RAY_ROUNDING * size * units[j])
        if size == 0 or not self.polyhedron.is_open_along(d, RESIDUAL_LIMIT):
            return False
        self.problem.product_with_terms(d, self.gradient, self.terms)
        cdef double curvature = dot(n, self.gradient, d)
        cdef double rounding = ROUNDING * dot_of_sizes(n, d, self.terms)
        if fabs(curvature) > rounding:
            return curvature < -TERMS_OF_GAP * rounding
        cdef double slope = dot(n, self.problem.g, d), terms = dot_of_sizes(n, d, self.problem.g)
        if not is_convex:
            slope += dot(n, self.gradient, start)
            terms += dot_of_sizes(n, start, self.terms)
        return slope < -10 * RAY_ROUNDING * terms
