"""A primal active-set method: it descends from a feasible point, and changes many sides at a time.

It serves an indefinite H, products and `rtol`, and finishes least squares. Each round takes the
global minimizer on a face. If that is infeasible, the way towards it adds sides. If it is feasible,
the sides whose multipliers have the wrong sign are released. The objective never rises, so a face
that comes up again tells of degeneracy, rounding or negative curvature. A convex step, which
descends from any point but a KKT point, then takes over. It also speeds up a slow search.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t

from galahad_trs._engine.constraints.convex.face_newton cimport SETTLED, Convex
from galahad_trs._engine.constraints.descent.face_solver cimport FaceSolver
from galahad_trs._engine.constraints.descent.feasible_path cimport (
    LEVEL, LOWERED, STUCK, FeasiblePath
)
from galahad_trs._engine.constraints.descent.sphere_search cimport SphereSearch
from galahad_trs._engine.constraints.objectives.objective cimport Objective
from galahad_trs._engine.constraints.region.polyhedron cimport (
    AT_MINIMIZER, ENDLESS, ON_BOUNDARY, UNFINISHED, FacePoint, has_wrong_sign, is_equation
)
from galahad_trs._engine.constraints.region.rays cimport Line, falls_for_ever, is_open_ray
from galahad_trs._engine.proof.certificate cimport RESIDUAL_LIMIT
from galahad_trs._galahad.library cimport LIMIT_REACHED, SOLVED
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport multiply
from galahad_trs._linalg.vectors cimport add, copy, dot, dot_of_sizes, safe_length, scale, zero


cdef enum:
    # Rounds after which a convex step is expected to be faster: if they clip, and if they add rows.
    ROUNDS_TO_JUMP = 8
    ROW_ROUND = 3  # such a round counts as so many
    MOST_CONVEX_STEPS = 200  # in a row
    MOST_UNCHANGED = 3  # of those in a row that may leave the face as it is
    FEW_FACES = 2  # if they pass through no more, the next ones wait longer
    EAGER_ROUNDS = 300  # that release bounds before a face is solved, which is fast but may zigzag
    ROUNDS_PER_CONSTRAINT = 4  # besides those, as a limit that only a fault could attain
    MOST_SLIDES = 60
cdef double SHORTEST_SLIDE = 1e-12  # relative to x
# In place of an infinite radius, ever larger ones are tried, until the ball no longer holds the
# step. That keeps rounding errors along a null space of H from growing with the radius.
cdef double RADIUS_GROWTH = 1e4
# A trial ball's multiplier is rounding if it adds only these fractions to each entry of the
# gradient, and to the objective.
cdef double NEGLIGIBLE_PULL = 1e-13, NEGLIGIBLE_WORTH = 1e-3
cdef double LONGEST_POLISH = 1e-3  # relative to x; a longer one shows that the face is singular


cdef int count_free(const FacePoint* point, int n) noexcept nogil:
    cdef int j, count = 0
    for j in range(n):
        count += point.sides[j] == 0
    return count


@cython.final
cdef class FaceDescent:
    def __cinit__(self, Objective objective):
        self.objective, self.polyhedron, self.arena = objective, objective.polyhedron, Arena()
        self.faces, self.path = FaceSolver(objective), FeasiblePath(objective)
        self.sphere = SphereSearch(objective, self.faces)

    cdef int allocate(self) except -1 nogil:
        """Once the problem is posed."""
        cdef int j, n = self.polyhedron.n
        cdef const double* g = self.objective.g
        self.arena.clear()
        self.faces.allocate()
        self.path.allocate()
        self.sphere.allocate()
        self.polyhedron.new_point(&self.point, self.arena)
        self.polyhedron.new_point(&self.target, self.arena)
        self.slope.gradient, self.slope.magnitudes = self.arena.reals(n), self.arena.reals(n)
        self.d, self.end, self.far = self.arena.reals(n), self.arena.reals(n), self.arena.reals(n)
        for j in range(n):
            self.d[j] = g[j]
            if (self.polyhedron.lower[j] if g[j] > 0 else self.polyhedron.upper[j]) == 0:
                self.d[j] = 0
        self.first_slope = safe_length(n, self.d)
        self.faces.tolerance = self.objective.rtol * self.first_slope + DBL_MIN
        self.radius, self.is_held = self.objective.radius, False
        if self.polyhedron.radius == INFINITY and not self.objective.is_convex:
            self.radius = min(self.radius, RADIUS_GROWTH * max(
                self.polyhedron.extent, self.polyhedron.corner()))
        return 0

    cdef int start_at(self, const double* x) except -1 nogil:
        """A feasible point, whose face is chosen by the gradient."""
        self.polyhedron.reset(&self.target)
        copy(self.polyhedron.n, x, self.target.x)
        self.start_on_face(&self.target)
        self.choose_bounds_by_gradient()
        return 0

    cdef int start_on_face(self, const FacePoint* point) except -1 nogil:
        """An equation that the point has left out of its face is put back."""
        cdef int k
        self.polyhedron.copy_point(point, &self.point)
        self.polyhedron.clip_to_bounds(self.point.x)
        for k in range(self.polyhedron.count):
            if self.point.sides[k] == 0 and is_equation(self.polyhedron, k):
                self.point.sides[k] = 1
        if self.polyhedron.radius == INFINITY:
            self.radius = min(max(self.radius, 2 * self.polyhedron.norm(self.point.x)),
                              self.objective.radius)
        return self.objective.evaluate(self.point.x, &self.slope)

    cdef int run(self) except -1 nogil:
        """Return an Arrival."""
        cdef double most = EAGER_ROUNDS + ROUNDS_PER_CONSTRAINT * <double>self.polyhedron.count
        cdef int arrival
        self.rounds_left = <int>min(min(most, INT_MAX), self.objective.request.most_rounds)
        zero(self.polyhedron.n, self.far)
        while True:
            arrival = self.descend()
            if self.polyhedron.radius < INFINITY:
                return arrival
            if not self.is_ball_active():
                self.point.multiplier = 0
                return arrival
            if self.is_endless():
                return ENDLESS
            self.is_held = self.radius == self.objective.radius
            if self.is_held or arrival != AT_MINIMIZER:
                return UNFINISHED
            note("The trial radius holds the step back, so trying a larger one")
            self.radius = min(RADIUS_GROWTH * self.radius, self.objective.radius)
            copy(self.polyhedron.n, self.point.x, self.far)
            self.rounds_left += 1

    cdef int descend(self) except -1 nogil:
        cdef int status, progress, rounds = 0, effort = 0, patience = ROUNDS_TO_JUMP
        self.faces_seen = 0
        while self.rounds_left > 0:
            check_signals()
            if effort >= patience and not self.objective.by_products:
                if self.jump():
                    patience = ROUNDS_TO_JUMP
                else:
                    patience += patience // 2
                effort = 0
                if self.settle_on_sphere():
                    return AT_MINIMIZER
            self.rounds_left, rounds, effort = self.rounds_left - 1, rounds + 1, effort + 1
            status = self.faces.minimize(&self.point, self.radius, &self.target)
            if status == LIMIT_REACHED and self.objective.rtol == 0:
                break
            progress = self.path.search(&self.point, &self.slope, self.target.x, self.radius,
                                        status == SOLVED and self.objective.rtol == 0
                                        or self.objective.request.equality)
            note("Face %d: %d unknowns are free, with %d rows; its minimizer, with multiplier "
                 "%.6g, is %s", rounds, self.faces.face.face.count, self.faces.face.B.rows.count,
                 self.target.multiplier,
                 <const char*>("infeasible" if self.path.is_blocked else "feasible"))
            if progress != STUCK and self.path.is_blocked:
                self.follow_path()
                effort += (ROW_ROUND - 1) * (self.polyhedron.count_rows(&self.point) > 0)
                # Releasing bounds before the face is solved is fast while many change at a time.
                if progress == LOWERED and rounds < EAGER_ROUNDS and (
                        self.objective.rtol > 0 or count_free(&self.point, self.polyhedron.n)
                        < self.faces.face.face.count - 1):
                    self.choose_bounds_by_gradient()
                if self.is_near_enough():
                    return AT_MINIMIZER
                continue
            if progress != STUCK:
                self.arrive()
            elif not self.objective.is_convex and self.slide():
                continue
            else:
                self.faces.write_multipliers(&self.point, &self.slope)
            if self.is_near_enough():
                return AT_MINIMIZER
            if progress == STUCK and self.settle_on_sphere():
                return AT_MINIMIZER
            if self.release_wrong(ROUNDING) == 0 and (
                    progress != STUCK or self.objective.rtol == 0):
                return AT_MINIMIZER
            if progress != STUCK and self.is_new_face():
                continue
            note("The faces make no progress, so taking a convex step")
            if self.take_convex_step(self.point.x) == STUCK:
                return AT_MINIMIZER
        self.faces.write_multipliers(&self.point, &self.slope)
        self.release_wrong(INFINITY)
        return UNFINISHED

    cdef int settle_on_sphere(self) except -1 nogil:
        """Near the hard case, the faces have many minimizers, and lead nowhere. Return whether the
        point has become a KKT point."""
        if self.objective.H == NULL or self.objective.rtol > 0 or self.objective.request.is_local:
            return False
        if self.polyhedron.radius == INFINITY or not self.point.multiplier > 0:
            return False
        cdef bint is_settled = self.sphere.settle(&self.point, &self.target)
        self.start_on_face(&self.point)
        return is_settled

    cdef int follow_path(self) except -1 nogil:
        self.path.move(&self.point)
        return self.objective.evaluate(self.point.x, &self.slope)

    cdef int arrive(self) except -1 nogil:
        """At the target. Adding the centre may have cancelled some of its digits."""
        self.polyhedron.copy_point(&self.target, &self.point)
        self.polyhedron.clip_to_bounds(self.point.x)
        self.objective.evaluate(self.point.x, &self.slope)
        cdef double error = self.faces.write_multipliers(&self.point, &self.slope)
        if self.faces.face.B.rows.count > 0 and self.objective.rtol == 0 and (
                error > SETTLED or not self.polyhedron.admits(self.point.x, SETTLED)):
            self.polish()
        return 0

    cdef int polish(self) except -1 nogil:
        """One step of Newton's method from the point itself, unless that is too long to be mere
        rounding."""
        cdef int n = self.polyhedron.n
        cdef double size = self.polyhedron.norm(self.point.x)
        note("Refining the step on its face")
        self.faces.find_centre(&self.point)
        self.faces.repair(&self.point)
        self.faces.write_local_step(&self.point, LONGEST_POLISH * size if size > 0 else 1, self.end)
        add(n, 1, self.point.x, self.end)
        if not self.faces.last.on_boundary and self.polyhedron.admits(self.end, RESIDUAL_LIMIT / 2):
            copy(n, self.end, self.point.x)
            self.polyhedron.clip_to_bounds(self.point.x)
        self.objective.evaluate(self.point.x, &self.slope)
        if self.point.multiplier != 0:
            self.estimate_multiplier(self.faces.centre)
        self.faces.write_multipliers(&self.point, &self.slope)
        return 0

    cdef int slide(self) except -1 nogil:
        """The way to the face's minimizer leads uphill. Take trust-region steps on the face, each
        brought back to the ball, until they converge. Return whether a side has stopped them."""
        cdef const double* centre = self.faces.centre
        cdef int j, progress, n = self.polyhedron.n
        cdef double sign, size, noise = 0, used = self.polyhedron.norm(centre)
        cdef double left = sqrt(max((self.radius - used) * (self.radius + used), 0))
        cdef double longest = self.polyhedron.norm(self.point.x)
        if not 0 < longest < left:
            longest = left
        cdef double radius = longest
        note("The minimizer of the face is out of reach, so sliding along the face")
        for _ in range(MOST_SLIDES):
            self.estimate_multiplier(centre)
            if not radius > SHORTEST_SLIDE * longest:
                break
            self.faces.write_local_step(&self.point, radius, self.d)
            radius = min(radius, self.polyhedron.norm(self.d)) / 4
            for sign in (1.0, -1.0):
                for j in range(n):
                    self.end[j] = self.point.x[j] + sign * self.d[j] - centre[j]
                size = self.polyhedron.norm(self.end)
                if size > left or self.point.multiplier > 0 and size > 0:
                    scale(n, left / size, self.end)
                add(n, 1, centre, self.end)
                if not self.lagrangian_change(self.end, &noise) < -noise:
                    continue
                progress = self.path.search(&self.point, &self.slope, self.end, self.radius, True)
                if progress == STUCK:
                    continue
                self.follow_path()
                if self.path.is_blocked:
                    return True
                radius = min(16 * radius, left)
                break
            else:
                if not self.faces.last.on_boundary and fabs(
                        self.lagrangian_change(self.end, &noise)) <= 2 * noise:
                    break
        self.point.hard_case = False
        return False

    cdef double lagrangian_change(self, const double* end, double* noise) except? -1 nogil:
        """On the sphere this is the change of the objective, free of the rounding in the norm,
        which the multiplier would magnify. Also write its rounding error."""
        cdef double* d = self.target.x
        cdef double* Md = self.faces.r
        cdef double multiplier = self.point.multiplier
        cdef int n = self.polyhedron.n
        cdef Line line
        copy(n, end, d)
        add(n, -1, self.point.x, d)
        self.objective.measure_curvature(d, &line)
        multiply(self.polyhedron.M, d, Md)
        noise[0] = ROUNDING * dot_of_sizes(n, d, self.slope.magnitudes)
        if self.faces.face.B.rows.count > (multiplier != 0):  # d leaves the rows by rounding
            noise[0] += ROUNDING * self.slope.value_magnitude
        return dot(n, d, self.slope.gradient) + line.curvature / 2 + multiplier * (
            dot(n, Md, self.point.x) + dot(n, Md, d) / 2)

    cdef int jump(self) except -1 nogil:
        """Take convex steps until the face stays the same, and return whether it has changed often.
        The model has too much curvature, which momentum makes up for."""
        cdef int progress, changes = 0, unchanged = 0, n = self.polyhedron.n
        cdef bint has_momentum = False
        for _ in range(MOST_CONVEX_STEPS):
            copy(n, self.point.x, self.end)
            if has_momentum:
                add(n, 1, self.d, self.end)
            progress = self.take_convex_step(self.end)
            changes += progress == LOWERED
            unchanged = 0 if progress == LOWERED else unchanged + 1
            if progress == STUCK and not has_momentum or unchanged > MOST_UNCHANGED:
                break
            if self.polyhedron.C.count == 0 and not self.objective.convex.is_small:
                break  # in a large box, a round that clips is cheaper and gains more
            has_momentum = progress != STUCK and not self.objective.is_convex
        return changes > FEW_FACES

    cdef int take_convex_step(self, const double* touching) except -1 nogil:
        """To the minimizer of a model that is nowhere below the objective, and touches it there.
        Return LOWERED if that gains and changes the face, LEVEL if it only gains, and otherwise
        STUCK. The move is left in d."""
        cdef FacePoint* target = &self.target
        cdef int k, n = self.polyhedron.n
        cdef Convex q
        cdef Line line
        self.objective.write_majorant(touching, &self.slope, &q)
        self.polyhedron.copy_point(&self.point, target)
        if self.objective.convex.solve(&q, True, target) != AT_MINIMIZER:
            if not self.objective.convex.is_small:  # one face at a time would then take for ever
                self.rounds_left = min(self.rounds_left, ROUNDS_TO_JUMP)
            return STUCK
        self.polyhedron.clip_to_bounds(target.x)
        copy(n, target.x, self.d)
        add(n, -1, self.point.x, self.d)
        self.objective.measure_curvature(self.d, &line)
        line.slope = dot(n, self.d, self.slope.gradient)
        cdef double noise = ROUNDING * self.slope.value_magnitude
        cdef double change = line.slope + line.curvature / 2
        if change > noise and line.slope < -noise:  # a gradient step may be too long
            scale(n, -line.slope / line.curvature, self.d)
            add(n, 1, self.d, self.point.x)
            for k in range(self.polyhedron.count):
                self.point.sides[k] *= self.point.sides[k] == target.sides[k]
            self.start_on_face(&self.point)
            return LEVEL
        if change > 4 * noise:
            return STUCK
        cdef bint is_same = True
        for k in range(self.polyhedron.count):
            is_same &= target.sides[k] == self.point.sides[k] or is_equation(self.polyhedron, k)
        self.start_on_face(target)
        if not change < -noise:
            return STUCK
        return LEVEL if is_same else LOWERED

    cdef void estimate_multiplier(self, const double* centre) noexcept nogil:
        """The one that balances the gradient along the face's radius. Without rows, the centre may
        be NULL."""
        cdef const double* x = self.point.x
        cdef double* outward = self.end
        cdef int j, n = self.polyhedron.n
        self.point.multiplier = 0
        if self.polyhedron.norm(x) < self.radius * (1 - ON_BOUNDARY):
            return
        for j in range(n):
            outward[j] = x[j] * (self.point.sides[j] == 0) if centre == NULL else x[j] - centre[j]
        cdef double size = self.polyhedron.norm(outward)
        if size > 0:
            scale(n, 1 / size, outward)
            self.point.multiplier = -dot(n, outward, self.slope.gradient) / size
        if not self.objective.request.equality:
            self.point.multiplier = max(self.point.multiplier, 0)

    cdef void choose_bounds_by_gradient(self) noexcept nogil:
        """Fix each unknown that is pressed against a bound, and release the others. With a row in
        the face, the gradient does not tell that."""
        cdef const double* x = self.point.x
        cdef signed char* sides = self.point.sides
        cdef int j, n = self.polyhedron.n
        if self.polyhedron.count_rows(&self.point) > 0:
            return
        for j in range(n):
            sides[j] = -(x[j] <= self.polyhedron.lower[j])
            if x[j] >= self.polyhedron.upper[j]:
                sides[j] = 1
        self.estimate_multiplier(NULL)
        self.faces.write_multipliers(&self.point, &self.slope)
        self.release_wrong(ROUNDING)

    cdef int release_wrong(self, double noise) noexcept nogil:
        """Clear each multiplier of the wrong sign. Release its side if it is over this fraction of
        the magnitude in some entry of the gradient, and return how many are released."""
        cdef const Rows* C = &self.polyhedron.C
        cdef const double* magnitudes = self.faces.magnitudes
        cdef double* w = self.point.w
        cdef int k, entry, released = 0, n = self.polyhedron.n
        cdef bint matters
        if self.objective.rtol > 0 and noise < 1:
            noise = 0
        for k in range(self.polyhedron.count):
            if not has_wrong_sign(self.polyhedron, &self.point, k):
                continue
            matters = k < n and fabs(w[k]) > noise * magnitudes[k]
            if k >= n:
                for entry in range(C.start[k - n], C.start[k - n + 1]):
                    matters |= fabs(w[k] * C.values[entry]) > noise * magnitudes[C.column[entry]]
            if matters:
                self.point.sides[k], released = 0, released + 1
            w[k] = 0
        return released

    cdef bint is_new_face(self) noexcept nogil:
        cdef uint64_t key = 0
        cdef int k
        for k in range(self.polyhedron.count):
            key = (key + 2 + self.point.sides[k]) * 0x9E3779B97F4A7C15ULL
            if k < self.polyhedron.n:
                key += (self.point.x[k] <= self.polyhedron.lower[k]) + 2 * (
                    self.point.x[k] >= self.polyhedron.upper[k])
            key ^= key >> 32
        for k in range(min(self.faces_seen, REMEMBERED_FACES)):
            if self.seen[k] == key:
                return False
        self.seen[self.faces_seen % REMEMBERED_FACES] = key
        self.faces_seen += 1
        return True

    cdef double relative_residual(self) noexcept nogil:
        """The norm of the projected gradient of the Lagrangian, over that at 0. The multipliers
        must be the point's."""
        cdef const double* r = self.faces.r
        cdef const double* x = self.point.x
        cdef int j, n = self.polyhedron.n
        for j in range(n):
            self.d[j] = r[j]
            if x[j] == (self.polyhedron.lower[j] if r[j] > 0 else self.polyhedron.upper[j]):
                self.d[j] = 0
        return safe_length(n, self.d) / max(self.first_slope, DBL_MIN)

    cdef bint is_near_enough(self) noexcept nogil:
        """Whether the point meets the objective's tolerance, if it has one."""
        if self.objective.rtol == 0 or self.polyhedron.count_rows(&self.point) > 0:
            return False
        cdef double multiplier = self.point.multiplier
        self.estimate_multiplier(NULL)
        self.faces.write_multipliers(&self.point, &self.slope)
        if self.relative_residual() <= self.objective.rtol:
            return True
        self.point.multiplier = multiplier
        self.faces.write_multipliers(&self.point, &self.slope)
        return False

    cdef bint is_ball_active(self) noexcept nogil:
        """By more than rounding."""
        cdef int j
        if self.polyhedron.norm(self.point.x) < self.radius * (1 - ON_BOUNDARY):
            return False
        for j in range(self.polyhedron.n):
            if self.point.multiplier * fabs(self.point.x[j]) > (
                    NEGLIGIBLE_PULL * self.slope.magnitudes[j]):
                return True
        return self.point.multiplier * self.radius ** 2 > NEGLIGIBLE_WORTH * fabs(
            dot(self.polyhedron.n, self.point.x, self.objective.g))

    cdef int is_endless(self) except -1 nogil:
        """Along the way from the last trial sphere, in which any bounded part of x cancels."""
        cdef int j, n = self.polyhedron.n
        cdef Line line = Line(0, 0, 0, 0)
        copy(n, self.point.x, self.d)
        add(n, -1, self.far, self.d)
        if not is_open_ray(self.polyhedron, self.d):
            return False
        self.objective.measure_curvature(self.d, &line)
        self.objective.evaluate(self.far, &self.slope)
        line.slope = dot(n, self.d, self.slope.gradient)
        line.slope_magnitude = dot_of_sizes(n, self.d, self.slope.magnitudes)
        cdef bint falls = falls_for_ever(&line)
        line.slope, line.slope_magnitude = dot(n, self.d, self.objective.g), 0
        for j in range(n):
            line.slope_magnitude += fabs(self.d[j] * self.objective.g[j])
        self.objective.evaluate(self.point.x, &self.slope)
        return falls or self.polyhedron.holds_origin and falls_for_ever(&line)
