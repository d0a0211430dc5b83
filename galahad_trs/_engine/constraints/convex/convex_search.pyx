"""Minimizes a convex quadratic on a polyhedron and a ball, from any point.

It first exchanges many sides at a time: each violated side joins the face, and each whose
multiplier has the wrong sign leaves it. That is the fastest way when it settles, but it may cycle.
A small problem then goes to the dual active-set method. A large one goes to the interior-point
method, from whose face the exchanges finish.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, sqrt

from galahad_trs._engine.constraints.convex.acceleration cimport refine_faster
from galahad_trs._engine.constraints.convex.dual_method cimport DualMethod
from galahad_trs._engine.constraints.convex.face_newton cimport Convex, FaceNewton, FaceSystem
from galahad_trs._engine.constraints.convex.interior_point cimport InteriorPoint
from galahad_trs._engine.constraints.convex.updated_factor cimport UpdatedFactor
from galahad_trs._engine.constraints.convex.weighted_system cimport WeightedSystem
from galahad_trs._engine.constraints.region.cuts cimport update_rank
from galahad_trs._engine.constraints.region.polyhedron cimport (
    AT_MINIMIZER, CONTRADICTION, ENDLESS, TOO_HIGH, UNFINISHED, VIOLATION_ROUNDING, FacePoint,
    Polyhedron, has_side, has_wrong_sign
)
from galahad_trs._engine.constraints.region.rays cimport is_contradiction
from galahad_trs._engine.problem cimport LARGEST_TO_DIAGONALIZE, is_cheaper_formed
from galahad_trs._engine.request cimport Request
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.factors.factor cimport SparseFactor
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING
from galahad_trs._linalg.symmetric cimport DENSE, SPARSE
from galahad_trs._linalg.vectors cimport add, copy, largest, scale, zero

# Up to this order, a dense problem is solved sooner by updating one factor than by matrix products.
cdef int LARGEST_FOR_UPDATES = 500
cdef int LARGEST_FOR_SAFEGUARD = 1500  # by the same method, once the interior point has failed
cdef int FEWEST_TO_EXCHANGE = 12  # bounded unknowns; with fewer, one at a time is as fast
# Exchanges go on while each leaves at most this fraction of the changes, and for a few that do not.
cdef double FEWER_CHANGES = 0.75
cdef int SETBACKS_FROM_AFAR = 2, SETBACKS_WHEN_NEAR = 4
# A face whose refinement stalls below this error, with so few changes, gets an accelerated one.
cdef double WORTH_ACCELERATING = 1e-5
cdef int FEW_CHANGES = 3
# The errors of the interior point at which its face is first tried, and then again.
cdef double FIRST_ERROR = 1e-8, SMALLER_ERROR = 1e-3, LAST_ERROR = 1e-15
cdef double WORTH_FINISHING = 1e-3  # with a larger one, x may be so far out as to excuse any error
# After the interior-point method, a smaller violation is ignored, since degeneracy magnifies
# rounding.
cdef double LARGE_VIOLATION = 1e-12
cdef int MOST_TO_SHRINK = 120  # sides that are released for smaller multipliers
cdef int TRIAL_BALLS = 4
cdef double FIRST_TRIAL = 100, TRIAL_GROWTH = 1e3  # their radii, over the extent and over the last
cdef int MOST_MULTIPLIERS = 60
cdef double HOPELESS_MULTIPLIER = 1e30  # times the first; the ball then holds no feasible point


@cython.final
cdef class ConvexSearch:
    """The sibling may hold the analysis of H's pattern."""

    def __cinit__(self, Polyhedron polyhedron, SparseFactor sibling):
        self.polyhedron, self.arena, self.scratch = polyhedron, Arena(), Arena()
        self.newton = FaceNewton(polyhedron)
        self.updated, self.weighted = UpdatedFactor(polyhedron), WeightedSystem(polyhedron, sibling)
        self.dual = DualMethod(self.newton, self.updated)
        self.interior_point = InteriorPoint(self.newton, self.weighted)

    cdef int start(self, Request* request) except -1 nogil:
        """For the solves that serve this request, which counts their factorizations."""
        self.updated.request = self.weighted.request = request
        self.has_used_interior_point, self.ceiling = False, INFINITY
        return 0

    cdef void forget(self) noexcept nogil:
        """So that the next solve depends on no earlier one."""
        self.newton.forget()
        self.weighted.factor.forget()
        self.weighted.pattern = 0

    cdef int take(self, const Convex* q) except -1 nogil:
        cdef size_t n = self.polyhedron.n
        cdef size_t entries = self.polyhedron.C.start[self.polyhedron.C.count]
        cdef bint is_dense = n <= LARGEST_TO_DIAGONALIZE or q.K.M.layout == DENSE
        is_dense |= is_cheaper_formed(n, update_rank(&q.K))
        if q.K.H != NULL:
            is_dense |= q.K.H.layout == DENSE
            if q.K.H.layout == SPARSE:
                entries += q.K.H.rows.start[n]
        self.weighted.start(is_dense or entries > n * n // 8, q.is_definite)
        self.is_small = self.weighted.is_dense and n <= <size_t>LARGEST_FOR_UPDATES
        if self.rows != self.polyhedron.version:
            self.arena.clear()
            self.polyhedron.new_point(&self.trial, self.arena)
            self.rows, self.way = self.polyhedron.version, self.arena.reals(n)
        return self.newton.take(q)

    cdef int is_convex(self, const Convex* q) except -1 nogil:
        """Whether q is so convex that `solve` can take it."""
        self.take(q)
        self.polyhedron.reset(&self.trial)
        self.updated.fixes_bounds = False
        if self.is_small:
            return self.newton.factorize(self.updated, &self.trial)
        return self.newton.factorize(self.weighted, &self.trial)

    cdef int solve(self, const Convex* q, bint is_warm, FacePoint* point) except -1 nogil:
        """Return an Arrival. A warm point is the solution of a nearby problem."""
        self.take(q)
        if self.polyhedron.radius == INFINITY:
            point.multiplier = 0
        point.hard_case = False
        if not self.is_small:
            return self.solve_large(is_warm, point)
        if is_warm and not self.updated.fixes_bounds:  # whose factor may serve again
            return self.by_dual_method(point)
        return self.solve_small(point)

    cdef int solve_in_trial_balls(self, const Convex* q, FacePoint* point) except -1 nogil:
        """Without a ball, `solve` may let x run away. A ball either holds a minimizer, or the way
        from one sphere to the next is a ray. Return an Arrival."""
        cdef int n = self.polyhedron.n, arrival = UNFINISHED
        self.take(q)
        cdef double* way = self.way
        self.polyhedron.radius = FIRST_TRIAL * self.polyhedron.extent
        zero(n, way)
        for _ in range(TRIAL_BALLS):
            note("Trying a ball of radius %g", self.polyhedron.radius)
            self.polyhedron.reset(point)
            arrival = self.solve(q, False, point)
            if arrival == AT_MINIMIZER and point.multiplier > 0:
                scale(n, -1, way)
                add(n, 1, point.x, way)
                arrival = ENDLESS if self.newton.is_endless(way) else UNFINISHED
                copy(n, point.x, way)
            if arrival != UNFINISHED:
                break
            self.polyhedron.radius *= TRIAL_GROWTH
        self.polyhedron.radius = INFINITY
        return arrival

    cdef int find_nearest(self, const Convex* q, double radius, FacePoint* point) except -1 nogil:
        """`solve`, for half the squared norm. It may give up on a point beyond this radius."""
        self.ceiling = radius * radius / 2
        cdef int arrival = self.solve(q, False, point)
        self.ceiling = INFINITY
        return arrival

    cdef int solve_small(self, FacePoint* point) except -1 nogil:
        """An exchange pays by leaving the unknowns on bounds out of its factor."""
        cdef int k, arrival, bounded = 0
        for k in range(self.polyhedron.n):
            bounded += has_side(self.polyhedron, k)
        if self.newton.q.is_definite and bounded >= FEWEST_TO_EXCHANGE:
            self.updated.fixes_bounds = True
            arrival = self.exchange(self.updated, SETBACKS_FROM_AFAR, point)
            if arrival != UNFINISHED:
                return arrival
        return self.by_dual_method(point)

    cdef int solve_large(self, bint is_warm, FacePoint* point) except -1 nogil:
        cdef int arrival = UNFINISHED, progress = AT_MINIMIZER
        cdef double tolerance = FIRST_ERROR
        if is_warm or self.newton.q.is_definite or not self.polyhedron.has_inequalities:
            arrival = self.exchange(self.weighted, SETBACKS_FROM_AFAR + is_warm, point)
        if arrival != UNFINISHED or not self.interior_point.start(point.multiplier):
            return arrival
        self.has_used_interior_point = True
        while arrival == UNFINISHED and progress == AT_MINIMIZER and tolerance >= LAST_ERROR:
            progress = self.interior_point.iterate(tolerance, self.ceiling)
            note("The interior-point method has %s after %d steps",
                 <const char*>("stopped short" if progress == UNFINISHED else "converged"),
                 self.interior_point.iterations)
            if progress in (CONTRADICTION, ENDLESS, TOO_HIGH):
                self.polyhedron.copy_point(&self.interior_point.point, point)
                return progress
            if not self.interior_point.error <= WORTH_FINISHING:
                self.polyhedron.reset(point)
                break
            self.interior_point.write_face(point)
            arrival = self.exchange(self.weighted, SETBACKS_WHEN_NEAR, point)
            tolerance *= SMALLER_ERROR
        if arrival == UNFINISHED and self.polyhedron.n <= LARGEST_FOR_SAFEGUARD:
            if not largest(self.polyhedron.count, point.w) < INFINITY:
                self.polyhedron.reset(point)
            return self.by_dual_method(point)
        return arrival

    cdef int shrink_multipliers(self, FacePoint* point) except -1 nogil:
        """If the face's rows are dependent, the interior point's multipliers may cancel each other.
        Move them towards the least ones that balance the gradient, which refinement finds from 0,
        and release each side whose multiplier vanishes on the way. Return an Arrival."""
        cdef FacePoint* least = &self.trial
        cdef double fraction
        cdef int k, first, count = self.polyhedron.count
        note("Looking for smaller multipliers")
        self.weighted.start(self.weighted.is_dense, False)
        for _ in range(MOST_TO_SHRINK):
            self.polyhedron.copy_point(point, least)
            zero(count, least.w)
            if not self.newton.factorize(self.weighted, least):
                return UNFINISHED
            self.newton.refine(least, False)
            fraction, first = 1, -1
            for k in range(count):
                if has_wrong_sign(self.polyhedron, least, k) and (
                        fabs(point.w[k]) < fraction * fabs(point.w[k] - least.w[k])):
                    fraction, first = point.w[k] / (point.w[k] - least.w[k]), k
            for k in range(count):
                point.w[k] += fraction * (least.w[k] - point.w[k])
            if first < 0:
                break
            point.sides[first], point.w[first] = 0, 0
        return self.exchange(self.weighted, SETBACKS_WHEN_NEAR, point)

    cdef bint is_optimal(self, FacePoint* point) noexcept nogil:
        """The minimizer of a face, which was measured last. If it is not, its face is spoiled."""
        if self.newton.release_wrong(point) > 0:
            return False
        return self.polyhedron.add_violated(point, VIOLATION_ROUNDING) == 0

    cdef bint is_endless(self, double* d) noexcept nogil:
        """Whether the objective that was solved last falls for ever along d, which this cleans."""
        return self.newton.is_endless(d)

    cdef int clear_noise(self, FacePoint* point) except -1 nogil:
        """Noise that stands for 0 may be the whole of an entry of the gradient, which the
        certificate then refuses. Clear it from the minimizer that was found last, and return
        whether that may have changed."""
        cdef const double* units = self.polyhedron.units
        cdef double noise = self.polyhedron.scaled_size(point.x)
        cdef int k, cleared = 0
        cdef bint refines = not self.is_small and point.multiplier == 0
        if refines:
            for _ in range(2):  # refinement has stopped once the large entries were right
                self.newton.measure(point)
                self.newton.correct(point, False)
            self.newton.measure(point)
            self.newton.release_wrong(point)
        for k in range(self.polyhedron.count):
            noise = max(noise, fabs(point.w[k]) * units[k])
        noise *= ELIMINATION_ROUNDING
        for k in range(self.polyhedron.count):
            if 0 < fabs(point.w[k]) * units[k] <= noise:
                point.w[k], cleared = 0, cleared + 1
            if k < self.polyhedron.n and 0 < fabs(point.x[k]) <= noise * units[k] and (
                    self.polyhedron.lower[k] <= 0 <= self.polyhedron.upper[k]):
                point.x[k], cleared = 0, cleared + 1
        return refines or cleared > 0

    cdef int exchange(self, FaceSystem system, int setbacks, FacePoint* point) except -1 nogil:
        """Return an Arrival. If that is UNFINISHED, the point is the best guess."""
        cdef FacePoint* trial = &self.trial
        cdef int arrival, changes, rows, fewest = INT_MAX
        cdef bint is_sharper
        self.polyhedron.copy_point(point, trial)
        while setbacks > 0:
            arrival = self.minimize_on_face(system, trial)
            if arrival in (CONTRADICTION, ENDLESS):
                self.polyhedron.copy_point(trial, point)
                return arrival
            if not self.newton.error < INFINITY:
                break
            changes, rows = self.newton.release_wrong(trial), self.polyhedron.count_rows(trial)
            if self.is_small and changes < fewest:
                self.polyhedron.copy_point(trial, point)
            changes += self.polyhedron.add_violated(
                trial, LARGE_VIOLATION if self.has_used_interior_point else VIOLATION_ROUNDING)
            note("Exchanging %d sides", changes)
            if changes == 0 and arrival == AT_MINIMIZER:
                self.polyhedron.copy_point(trial, point)
                return arrival
            if self.is_small and 2 * (self.polyhedron.count_rows(trial) - rows) > changes + 1:
                break  # a row costs as much here as in the dual method, which wastes none
            if changes == 0 and self.newton.is_near(trial.multiplier):
                if self.newton.row_error < self.newton.error or self.is_small:
                    is_sharper = self.weighted.lower_ridge(self.newton)
                else:
                    is_sharper = self.weighted.lower_regularization()
                if not is_sharper:
                    break
            if changes > FEWER_CHANGES * fewest or changes == 0 == fewest:
                setbacks -= 1
            if changes <= fewest and self.newton.row_error < WORTH_ACCELERATING:
                point.multiplier = trial.multiplier  # that of a worse face may be vast
            fewest = min(fewest, changes)
        return UNFINISHED

    cdef int minimize_on_face(self, FaceSystem system, FacePoint* point) except -1 nogil:
        """With one factor. If that is too far from the ball's multiplier, the point only gets a
        better multiplier. Return an Arrival; the error is not finite if there is no factor."""
        if not self.newton.factorize(system, point):
            self.newton.error = INFINITY
            return UNFINISHED
        cdef bint is_settled = self.newton.refine(point, False)
        if not (is_settled or self.is_small):
            if is_contradiction(self.polyhedron, self.newton.dw, self.newton.work):
                copy(self.polyhedron.count, self.newton.dw, point.w)
                return CONTRADICTION
            if self.polyhedron.radius == INFINITY and self.newton.is_endless(self.newton.d):
                return ENDLESS
            if self.newton.error < WORTH_ACCELERATING and self.has_few_changes(point):
                is_settled = refine_faster(self.newton, point, self.scratch)
        cdef double root = self.newton.secular_root(point)
        if root > 0 and self.newton.is_near(root):
            return AT_MINIMIZER if self.newton.refine(point, True) else UNFINISHED
        if root == point.multiplier:
            return AT_MINIMIZER if is_settled else UNFINISHED
        if root < INFINITY:
            point.multiplier = root
        return UNFINISHED

    cdef bint has_few_changes(self, const FacePoint* point) noexcept nogil:
        """Whether its face is so nearly right that an accurate minimizer is worth finding."""
        cdef int k, changes = 0
        self.polyhedron.write_values(point.x)
        self.polyhedron.write_sizes(point.x)
        for k in range(self.polyhedron.count):
            if point.sides[k] == 0:
                changes += self.polyhedron.is_violated(k, self.newton.error)
            else:
                changes += has_wrong_sign(self.polyhedron, point, k)
        return changes <= FEW_CHANGES

    cdef int by_dual_method(self, FacePoint* point) except -1 nogil:
        """The norm of the minimizer falls as the ball's multiplier rises. Each next multiplier is
        the root on the last face, within the bracket that this gives."""
        cdef double root, first = 0, low = -1, high = INFINITY, radius = self.polyhedron.radius
        cdef int arrival
        for _ in range(MOST_MULTIPLIERS):
            arrival = self.dual.solve(point)
            if arrival != AT_MINIMIZER or radius == INFINITY:
                return arrival
            if self.polyhedron.norm(point.x) > radius:
                low = point.multiplier
            elif point.multiplier == 0:
                return arrival
            else:
                high = point.multiplier
            root = self.newton.secular_root(point)
            if self.finish_on_sphere(point):
                return AT_MINIMIZER
            if not low < root < high and high == INFINITY:
                root = max(4 * low, largest(self.polyhedron.n, self.newton.magnitudes) / radius)
            elif not low < root < high:
                root = sqrt(low * high) if low > 0 else high / 16
            if first == 0:
                first = root
            if not low < root < min(high, HOPELESS_MULTIPLIER * first + 1e-300):
                break
            point.multiplier = root
        return UNFINISHED

    cdef int finish_on_sphere(self, FacePoint* point) except -1 nogil:
        """With the present factor. Return whether that ends at the minimizer."""
        if point.multiplier == 0:
            return False
        self.polyhedron.copy_point(point, &self.trial)
        if not self.newton.refine(&self.trial, True):
            self.newton.measure(point)
            return False
        if not self.is_optimal(&self.trial):
            return False
        self.polyhedron.copy_point(&self.trial, point)
        return True
