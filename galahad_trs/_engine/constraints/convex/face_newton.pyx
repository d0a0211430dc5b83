"""Newton's method for a convex quadratic on a face, with a factor of a nearby problem.

The factor may hold a small ridge, a dual regularization and an old multiplier of the ball.
Iterative refinement removes all three. It corrects the point that it is given, so if a face has
many minimizers or many multipliers, it ends at nearby ones, which tend to stay feasible.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from galahad_trs._engine.constraints.region.natural_sizes cimport write_least_curvatures
from galahad_trs._engine.constraints.region.polyhedron cimport (
    LEAST_MAGNITUDE, FacePoint, Polyhedron, has_wrong_sign, side_of
)
from galahad_trs._engine.constraints.region.rays cimport Line, falls_for_ever, is_open_ray
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.sorted_rows cimport add_sorted_row_with_magnitudes, sorted_row_dot
from galahad_trs._linalg.symmetric cimport multiply, multiply_with_terms
from galahad_trs._linalg.vectors cimport (
    add, copy, dot, dot_of_sizes, largest, nearest_root, unless_cancelled, zero
)

SETTLED = 1e-12  # an error that is a hundredth of what the certificate allows
# The ridge of a singular K, relative to each unknown's unit, and its factor when it slows the
# refinement down. It is never less than what rounding would take from the unknown's own curvature.
FIRST_RIDGE = 1e-8
cdef double LESS_RIDGE = 1e-4, LAST_RIDGE = 1e-30, LEAST_RIDGE = 1e-13
cdef double MOST_DRIFT = 0.02  # of the multiplier, from that of the factor
cdef int MOST_FACE_CORRECTIONS = 20
# An entry that a correction cancels this far becomes 0. If that is wrong, the next one restores it.
cdef double NEARLY_GONE = 1e-6


cdef class FaceSystem:
    """The KKT matrix of a face. A subclass fills in both methods."""

    def __cinit__(self, Polyhedron polyhedron, *more):
        self.polyhedron, self.arena = polyhedron, Arena()

    cdef int factorize(self, const Regularized* K, FacePoint* point) except -1 nogil:
        """Return whether K is definite on the face. It may drop rows that depend on others."""

    cdef int solve(self, const double* r, const double* violations, double* d,
                   double* dw) except -1 nogil:
        """Solve Kd + C'dw = -r and Cd = -violations, which may be NULL for zeros."""


@cython.final
cdef class FaceNewton:
    def __cinit__(self, Polyhedron polyhedron):
        self.polyhedron, self.arena, self.scratch = polyhedron, Arena(), Arena()

    cdef int take(self, const Convex* q) except -1 nogil:
        cdef size_t n = self.polyhedron.n, count = self.polyhedron.count
        if self.rows != self.polyhedron.version:
            self.arena.clear()
            self.r, self.magnitudes = self.arena.reals(n), self.arena.reals(n)
            self.violations, self.diagonal = self.arena.reals(count), self.arena.reals(n)
            self.d, self.dw = self.arena.reals(n), self.arena.reals(count)
            self.inward, self.work = self.arena.reals(n + count), self.arena.reals(2 * n)
            self.rows, self.least_curvatures = self.polyhedron.version, self.arena.reals(n)
            self.forget()
        if q.version != self.q.version or not q.is_definite:  # whose ridge depends on g
            self.forget()
        self.q, self.ridge = q[0], 0 if q.is_definite else FIRST_RIDGE
        if not q.is_definite:
            write_least_curvatures(
                self.polyhedron, q.g, q.curvatures, self.least_curvatures, self.scratch)
        self.matrix.root = q.root if self.multiplier == 0 else NULL
        return 0

    cdef void forget(self) noexcept nogil:
        self.multiplier = NAN

    cdef void regularize(self, double multiplier) noexcept nogil:
        """Write the matrix to factorize, and choose the polyhedron's units for it."""
        cdef const Convex* q = &self.q
        cdef const double* units = self.polyhedron.units
        cdef double* curvatures = self.work
        cdef int j, n = self.polyhedron.n
        if multiplier == self.multiplier and self.scalings == self.polyhedron.scalings:
            return
        for j in range(n):
            self.diagonal[j] = 0 if q.K.diagonal == NULL else q.K.diagonal[j]
            curvatures[j] = self.diagonal[j] + q.K.shift + multiplier
            if q.curvatures != NULL:
                curvatures[j] += fabs(q.curvatures[j])
        copy(n, curvatures, curvatures + n)
        if not q.is_definite:
            add(n, 1, self.least_curvatures, curvatures + n)
        self.polyhedron.choose_units(curvatures + n)
        if self.ridge > 0:
            for j in range(n):
                self.diagonal[j] += max(
                    self.ridge / (units[j] * units[j]) - multiplier, LEAST_RIDGE * curvatures[j])
        self.matrix = Regularized(q.K, NULL, self.matrix.version + 1, q.version)
        if multiplier == 0:
            self.matrix.root = q.root
        self.matrix.K.shift, self.matrix.K.diagonal = q.K.shift + multiplier, self.diagonal
        self.multiplier, self.scalings = multiplier, self.polyhedron.scalings

    cdef bint lower_ridge(self) noexcept nogil:
        """For the next factor. Return False if there is none to lower."""
        if not self.ridge > LAST_RIDGE:
            return False
        self.ridge *= LESS_RIDGE
        self.forget()
        return True

    cdef int factorize(self, FaceSystem system, FacePoint* point) except -1 nogil:
        """At the point's multiplier, and on its face, onto whose bounds this moves it."""
        self.regularize(point.multiplier)
        self.system = <void*>system
        if not system.factorize(&self.matrix, point):
            return False
        self.polyhedron.move_onto_bounds(point)
        return True

    cdef void write_gradient(self, const double* x, double multiplier) noexcept nogil:
        """Of the objective and the ball, with its magnitudes."""
        cdef const Convex* q = &self.q
        cdef double shift = q.K.shift + multiplier
        cdef int j, n = self.polyhedron.n
        if q.K.H == NULL or largest(n, x) == 0:
            zero(n, self.r)
            zero(n, self.magnitudes)
        else:
            multiply_with_terms(q.K.H, x, self.r, self.magnitudes)
        for j in range(n):
            self.r[j] += q.g[j]
            self.magnitudes[j] += fabs(q.g[j])
        if shift != 0:
            multiply_with_terms(q.K.M, x, self.work, self.work + n)
            add(n, shift, self.work, self.r)
            add(n, fabs(shift), self.work + n, self.magnitudes)
        if q.K.diagonal != NULL:
            for j in range(n):
                self.r[j] += q.K.diagonal[j] * x[j]
                self.magnitudes[j] += q.K.diagonal[j] * fabs(x[j])

    cdef void measure(self, FacePoint* point) noexcept nogil:
        """This also sets the multipliers of the face's bounds."""
        cdef const double* units = self.polyhedron.units
        cdef double* r = self.r
        cdef double amount, magnitude, error = 0, most = self.polyhedron.scaled_size(point.x)
        cdef int k, n = self.polyhedron.n
        cdef bint has_sizes = False
        self.write_gradient(point.x, point.multiplier)
        zero(self.polyhedron.count, self.violations)
        for k in range(n, self.polyhedron.count):
            if point.sides[k] == 0:
                point.w[k] = 0
                continue
            if not has_sizes:
                self.polyhedron.write_sizes(point.x)
                has_sizes = True
            add_sorted_row_with_magnitudes(
                &self.polyhedron.C, k - n, point.w[k], r, self.magnitudes)
            amount = sorted_row_dot(&self.polyhedron.C, k - n, point.x) - side_of(
                self.polyhedron, k, point.sides[k])
            magnitude = self.polyhedron.magnitude(k)
            self.violations[k] = unless_cancelled(amount, DBL_EPSILON / 2 * magnitude)
            error = max(error, min(fabs(amount) / magnitude, 1))
        self.row_error = error
        for k in range(n):
            r[k], point.w[k] = unless_cancelled(r[k], DBL_EPSILON * self.magnitudes[k]), 0
            if point.sides[k] != 0:
                point.w[k], r[k] = -r[k], 0
            most = max(most, self.magnitudes[k] * units[k])
        self.least_magnitude = LEAST_MAGNITUDE * most
        for k in range(n):
            magnitude = self.magnitudes[k] * units[k] + self.least_magnitude
            if fabs(r[k]) * units[k] > error * magnitude:
                error = fabs(r[k]) * units[k] / magnitude
        self.error = NAN if isnan(largest(n, r)) else error

    cdef int correct(self, FacePoint* point, bint to_sphere) except -1 nogil:
        """The point that was measured last. Return False if it cannot be put on the sphere."""
        cdef int k
        (<FaceSystem>self.system).solve(self.r, self.violations, self.d, self.dw)
        if to_sphere and not self.move_to_sphere(point):
            return False
        for k in range(self.polyhedron.n):
            point.x[k] = unless_cancelled(point.x[k] + self.d[k], NEARLY_GONE * fabs(self.d[k]))
        for k in range(self.polyhedron.count):
            point.w[k] = unless_cancelled(point.w[k] + self.dw[k], NEARLY_GONE * fabs(self.dw[k]))
        return True

    cdef int write_derivatives(self, const double* x) except -1 nogil:
        """Leave Mx in the work space, and after it M times the derivative of x."""
        cdef int n = self.polyhedron.n
        multiply(self.q.K.M, x, self.work)
        (<FaceSystem>self.system).solve(self.work, NULL, self.inward, self.inward + n)
        multiply(self.q.K.M, self.inward, self.work + n)
        return 0

    cdef int move_to_sphere(self, FacePoint* point) except -1 nogil:
        """Change the multiplier, and the correction with it, so that x + d is on the sphere."""
        cdef int n = self.polyhedron.n
        cdef double* end = self.magnitudes
        cdef double radius = self.polyhedron.radius
        copy(n, point.x, end)
        add(n, 1, self.d, end)
        self.write_derivatives(end)
        cdef double excess = dot(n, end, self.work) - radius * radius
        cdef double change = nearest_root(
            dot(n, self.inward, self.work + n), -dot(n, self.inward, self.work), excess)
        if fabs(excess) > ROUNDING * radius * radius and not (
                change != 0 and self.is_near(point.multiplier + change)):
            return False
        if self.is_near(point.multiplier + change):
            point.multiplier += change
            add(n, change, self.inward, self.d)
            add(self.polyhedron.count, change, self.inward + n, self.dw)
        return True

    cdef bint is_converged(self) noexcept nogil:
        """Without a definite K, the certificate has only the rounding of r to spare."""
        return self.error <= (ROUNDING if self.q.is_definite else ROUNDING / 2)

    cdef int refine(self, FacePoint* point, bint to_sphere) except -1 nogil:
        """Return whether the error has become small."""
        cdef double before = INFINITY
        cdef int corrections
        self.measure(point)
        for corrections in range(MOST_FACE_CORRECTIONS):
            if self.is_converged() and (corrections > 0 or not to_sphere):
                break
            if corrections > 2 and not self.error < before / 2:
                break
            before = self.error
            if not self.correct(point, to_sphere):
                return False
            self.measure(point)
        note("Refined the face's minimizer %d times, to an error of %.2g", corrections, self.error)
        return self.error <= SETTLED

    cdef double secular_root(self, const FacePoint* point) except? -1 nogil:
        """The multiplier that would put the face's minimizer on the sphere, or 0. The squared norm
        is taken as a constant plus one pole, with its first two derivatives. That overshoots to the
        right, and Newton's step on the reciprocal of the norm falls short, so that limits it."""
        cdef int n = self.polyhedron.n
        cdef double radius = self.polyhedron.radius, norm = self.polyhedron.norm(point.x)
        if norm <= radius and (point.multiplier == 0 or radius == INFINITY):
            return 0
        self.write_derivatives(point.x)
        cdef double rate = -dot(n, self.inward, self.work)
        if not rate > 0:  # the face is a vertex
            return 0 if norm <= radius else INFINITY
        cdef double to_pole = rate / dot(n, self.inward, self.work + n)
        cdef double moving = rate * to_pole, wanted = moving - (norm - radius) * (norm + radius)
        cdef double newton = (norm / radius - 1) * norm * norm / rate
        if not wanted > 0:
            return point.multiplier + 2 * newton
        cdef double change = to_pole * (sqrt(moving / wanted) - 1)
        if norm > radius:
            change = min(change, 4 * newton)
        return max(point.multiplier + change, 0)

    cdef bint is_near(self, double multiplier) noexcept nogil:
        """Whether the factor will do for it."""
        return fabs(multiplier - self.multiplier) <= MOST_DRIFT * self.multiplier

    cdef int release_wrong(self, FacePoint* point) noexcept nogil:
        """Of the point that was measured last, clear each multiplier of the wrong sign. Release its
        side unless it is only noise, and return how many are released."""
        cdef const double* units = self.polyhedron.units
        cdef double magnitude
        cdef int k, released = 0
        for k in range(self.polyhedron.count):
            if has_wrong_sign(self.polyhedron, point, k):
                magnitude = self.least_magnitude
                if k < self.polyhedron.n:
                    magnitude += self.magnitudes[k] * units[k]
                if fabs(point.w[k]) * units[k] > ROUNDING * magnitude:
                    point.sides[k], released = 0, released + 1
                point.w[k] = 0
        return released

    cdef bint is_endless(self, double* d) noexcept nogil:
        """Whether the objective falls for ever along d, which this cleans. It spoils r. The slope
        of a convex objective along a flat direction is the same everywhere."""
        cdef int j, n = self.polyhedron.n
        cdef Line line = Line(0, 0, 0, 0)
        if self.q.is_definite or not is_open_ray(self.polyhedron, d):
            return False
        if self.q.K.H != NULL:
            multiply_with_terms(self.q.K.H, d, self.r, self.magnitudes)
            line.curvature = dot(n, d, self.r)
            line.curvature_magnitude = dot_of_sizes(n, d, self.magnitudes)
        for j in range(n):
            line.slope += d[j] * self.q.g[j]
            line.slope_magnitude += fabs(d[j] * self.q.g[j])
        return falls_for_ever(&line)
