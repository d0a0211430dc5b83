"""The dual active-set method of Goldfarb and Idnani (1983), at a fixed multiplier of the ball.

It needs no feasible start. The point always minimizes the objective on its face, with multipliers
of the right signs, and each violated side that joins the face raises the dual function. So no face
comes up twice, however degenerate the constraints are.

It runs in rounds, each from a fresh residual. That is iterative refinement, and if the factor has a
ridge, it is also the proximal point method, which solves a singular problem.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from galahad_trs._engine.constraints.convex.face_newton cimport SETTLED, FaceNewton
from galahad_trs._engine.constraints.convex.updated_factor cimport UpdatedFactor
from galahad_trs._engine.constraints.region.polyhedron cimport (
    AT_MINIMIZER, CONTRADICTION, ENDLESS, UNFINISHED, VIOLATION_ROUNDING, FacePoint, has_wrong_sign,
    is_equation, side_of, violation
)
from galahad_trs._engine.constraints.region.rays cimport is_contradiction
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.bases.rank cimport DEPENDENT
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.sorted_rows cimport add_sorted_row
from galahad_trs._linalg.vectors cimport add, copy, unless_cancelled, zero

cdef int MOST_DUAL_ROUNDS = 40
cdef double CHANGES_PER_CONSTRAINT = 20  # as a limit that only rounding could make it attain
cdef double SLOW_ROUND = 0.1  # the fraction of the error that a round may leave


cdef bint is_vertex_at_origin(UpdatedFactor factor, Polyhedron polyhedron,
                              const FacePoint* point) noexcept nogil:
    """There x is all rounding, by which any other side through 0 might seem to be violated."""
    cdef int k, position
    if factor.count < polyhedron.n:
        return False
    for position in range(factor.count):
        k = factor.members[position]
        if side_of(polyhedron, k, point.sides[k]) != 0:
            return False
    return True


@cython.final
cdef class DualMethod:
    def __cinit__(self, FaceNewton newton, UpdatedFactor factor):
        self.newton, self.factor, self.polyhedron = newton, factor, newton.polyhedron
        self.arena = Arena()

    cdef int solve(self, FacePoint* point) except -1 nogil:
        """From any face. Return an Arrival."""
        cdef int n = self.polyhedron.n, count = self.polyhedron.count
        if self.rows != self.polyhedron.version:
            self.arena.clear()
            self.is_implied = <char*>self.arena.take(count, 1)
            self.move, self.before = self.arena.reals(n), self.arena.reals(n)
            self.rows = self.polyhedron.version
        self.changes, self.most_changes = 0, CHANGES_PER_CONSTRAINT * count + 100
        self.factor.fixes_bounds = False
        cdef int arrival = self.solve_at_multiplier(point)
        note("The dual active-set method has made %.0f changes at multiplier %.6g, to an error of "
             "%.2g", self.changes, point.multiplier, self.newton.error)
        return arrival

    cdef int solve_at_multiplier(self, FacePoint* point) except -1 nogil:
        cdef int k, arrival, rounds, n = self.polyhedron.n
        cdef double error = INFINITY
        if not self.newton.factorize(self.factor, point):
            return UNFINISHED
        for rounds in range(MOST_DUAL_ROUNDS):
            self.newton.measure(point)
            if rounds > 0 and self.has_right_signs(point) and self.newton.is_converged():
                return AT_MINIMIZER
            if rounds > 1 and not self.newton.error < SLOW_ROUND * error:
                if self.newton.error <= SETTLED and self.has_right_signs(point):
                    return AT_MINIMIZER
                if self.newton.lower_ridge():
                    if not self.newton.factorize(self.factor, point):
                        return UNFINISHED
                    self.newton.measure(point)
            error = self.newton.error
            copy(n, point.x, self.before)
            self.newton.correct(point, False)
            self.release_wrong(point)
            memset(self.is_implied, False, self.polyhedron.count)
            while True:
                if is_vertex_at_origin(self.factor, self.polyhedron, point):
                    zero(n, point.x)
                if (k := self.most_violated(point)) < 0:
                    break
                if (arrival := self.enforce(point, k)) != AT_MINIMIZER:
                    return arrival
            if rounds > 0 and point.multiplier == 0 and not self.newton.q.is_definite:
                if self.polyhedron.norm(point.x) > 2 * self.polyhedron.radius:
                    self.newton.measure(point)
                    return AT_MINIMIZER  # as far as the search for the multiplier needs to know
                for k in range(n):
                    self.before[k] = point.x[k] - self.before[k]
                if self.polyhedron.radius == INFINITY and self.newton.is_endless(self.before):
                    return ENDLESS
        return UNFINISHED

    cdef bint has_right_signs(self, FacePoint* point) noexcept nogil:
        """But for noise, which this clears. Measuring may have changed those of the bounds."""
        cdef int j
        cdef double magnitude
        for j in range(self.polyhedron.n):
            if has_wrong_sign(self.polyhedron, point, j):
                magnitude = self.newton.least_magnitude / self.polyhedron.units[j]
                if fabs(point.w[j]) > ROUNDING * (self.newton.magnitudes[j] + magnitude):
                    return False
        return True

    cdef int release_wrong(self, FacePoint* point) except -1 nogil:
        """Until the minimizer on the face has multipliers of the right signs."""
        cdef double* r = self.move
        cdef int k, position, released, n = self.polyhedron.n
        while True:
            released = 0
            zero(n, r)
            for position in range(self.factor.count - 1, -1, -1):
                k = self.factor.members[position]
                if has_wrong_sign(self.polyhedron, point, k):
                    if k < n:
                        r[k] -= point.w[k]
                    else:
                        add_sorted_row(&self.polyhedron.C, k - n, -point.w[k], r)
                    self.release(point, position)
                    released += 1
            if released == 0:
                return 0
            self.factor.solve(r, NULL, self.newton.d, self.newton.dw)
            add(n, 1, self.newton.d, point.x)
            add(self.polyhedron.count, 1, self.newton.dw, point.w)

    cdef void release(self, FacePoint* point, int position) noexcept nogil:
        cdef int k = self.factor.members[position]
        point.sides[k], point.w[k] = 0, 0
        self.factor.remove(position)
        self.changes += 1

    cdef int most_violated(self, const FacePoint* point) noexcept nogil:
        """Each in its unit; or -1 if none is."""
        cdef const double* units = self.polyhedron.units
        cdef double amount, most = 0
        cdef int k, worst = -1
        cdef bint has_sizes = False
        self.polyhedron.write_values(point.x)
        for k in range(self.polyhedron.count):
            amount = violation(self.polyhedron, k)
            if amount > most * units[k] and point.sides[k] == 0 and not self.is_implied[k]:
                if not has_sizes:
                    self.polyhedron.write_sizes(point.x)
                    has_sizes = True
                if self.polyhedron.is_violated(k, VIOLATION_ROUNDING):
                    worst, most = k, amount / units[k]
        return worst

    cdef int enforce(self, FacePoint* point, int k) except -1 nogil:
        """Raise the multiplier of a violated side until it is met. A member whose multiplier
        vanishes on the way is released. Return an Arrival."""
        cdef const double* combination = self.factor.combination
        cdef double sign = 1 if self.polyhedron.values[k] > self.polyhedron.upper[k] else -1
        cdef double amount = violation(self.polyhedron, k), magnitude = 0, full, length = 0
        cdef int j, position, free = self.factor.face.count
        self.changes += 1
        if self.changes > self.most_changes:
            return UNFINISHED
        if self.polyhedron.n > 100:
            check_signals()
        zero(free, self.move)
        while True:
            self.factor.resolve(k)
            full = amount / self.factor.rest_size / self.factor.rest_size
            if self.factor.rest_size == 0:
                amount, full = self.implied_violation(point, k, sign, &magnitude), INFINITY
            position = self.first_to_vanish(point, sign, &length)
            if self.factor.rest_size == 0 and point.w[k] == 0 and amount <= magnitude * (
                    DEPENDENT if position < 0 else VIOLATION_ROUNDING):
                self.is_implied[k] = True
                return AT_MINIMIZER
            if position < 0 and full == INFINITY:
                zero(self.polyhedron.count, point.w)
                point.w[k] = sign
                for j in range(self.factor.count):
                    point.w[self.factor.members[j]] = -sign * combination[j]
                if is_contradiction(self.polyhedron, point.w, self.move):
                    return CONTRADICTION
                return UNFINISHED
            length = min(length, full)
            point.w[k] += sign * length
            for j in range(self.factor.count):
                point.w[self.factor.members[j]] -= sign * length * combination[j]
            if self.factor.rest_size > 0:
                add(free, -sign * length, self.factor.rest, self.move)
                amount -= length * self.factor.rest_size * self.factor.rest_size
            if not length < full:
                break
            self.release(point, position)
            memset(self.is_implied, False, self.polyhedron.count)
        self.factor.write_move(self.move, self.newton.d)
        add(self.polyhedron.n, 1, self.newton.d, point.x)
        self.factor.add_resolved(k)
        point.sides[k] = <signed char>sign
        if k < self.polyhedron.n:
            point.x[k] = side_of(self.polyhedron, k, sign)
        return AT_MINIMIZER

    cdef double implied_violation(self, const FacePoint* point, int k, double sign,
                                  double* magnitude) noexcept nogil:
        """Of a side that depends on the members, if those were met exactly. This also clears the
        noise from the combination, since a step could not be taken on it."""
        cdef double* combination = self.factor.combination
        cdef const double* units = self.polyhedron.units
        cdef double side, amount = violation(self.polyhedron, k), most = units[k]
        cdef int j, member
        for j in range(self.factor.count):
            most = max(most, fabs(combination[j]) * units[self.factor.members[j]])
        magnitude[0] = self.polyhedron.magnitude(k)
        for j in range(self.factor.count):
            member = self.factor.members[j]
            side = side_of(self.polyhedron, member, point.sides[member])
            amount -= sign * combination[j] * (self.polyhedron.values[member] - side)
            magnitude[0] += fabs(combination[j] * side)
            combination[j] = unless_cancelled(combination[j], SETTLED * most / units[member])
        return amount

    cdef int first_to_vanish(self, const FacePoint* point, double sign,
                             double* length) noexcept nogil:
        """The position of the member whose multiplier reaches 0 first, or -1; and how soon."""
        cdef int j, member, first = -1
        cdef double rate, multiplier
        length[0] = INFINITY
        for j in range(self.factor.count):
            member = self.factor.members[j]
            rate = point.sides[member] * sign * self.factor.combination[j]
            multiplier = max(point.sides[member] * point.w[member], 0)
            if rate > 0 and multiplier < length[0] * rate and not is_equation(
                    self.polyhedron, member):
                first, length[0] = j, multiplier / rate
        return first
