"""Minimizes a quadratic within linear constraints and a ball: its units, its start and its result.

It also serves bounds that exclude 0, or that come with A or with an M that is not diagonal.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, isnan

from galahad_trs._engine.bounds.objective cimport (
    LONGEST_RADIUS, ON_BOUNDARY, SHORTEST_RADIUS, VAST, Region, snap_to_bounds
)
from galahad_trs._engine.constraints.polyhedron cimport Polyhedron
from galahad_trs._engine.constraints.proximal cimport UNDECIDED_FEASIBILITY, ProximalSearch
from galahad_trs._engine.constraints.row_prover cimport RowProver
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport (
    OUT_OF_REACH, RADIUS_TOO_LARGE, UNBOUNDED_BELOW, Outcome, Request, Step
)
from galahad_trs._galahad.library cimport ILL_CONDITIONED, SOLVED
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, refuse
from galahad_trs._linalg.operands cimport WHOLE, OperandView, absent
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport ABSENT, DIAGONAL, OPERATOR
from galahad_trs._linalg.vectors cimport copy, fill, largest, zero

cdef int MANY_CONSTRAINTS = 500  # with more, the dual method is slow to show that none can be met


@cython.final
cdef class ConstrainedSolver:
    """It refers to the arrays of M and A that it has read."""

    def __cinit__(self, str name):
        self.problem, self.arena, self.store = Problem(name.encode()), Arena(), Arena()
        self.metric, self.polyhedron = Metric(self.problem), Polyhedron(self.problem)
        self.prover = RowProver(self.polyhedron, self.metric)
        self.search = ProximalSearch(self.polyhedron, self.prover)

    cdef int read(self, const OperandView* H, const OperandView* M, const OperandView* A,
                  bint keep_analysis) except -1 nogil:
        cdef OperandView none = absent()
        self.M, self.A = M[0], A[0]
        self.problem.read(H, M, &none)
        self.metric.setup(keep_analysis)
        if not keep_analysis:
            self.forget()
        return self.prover.read(keep_analysis)

    cdef void forget(self) noexcept nogil:
        """So that the next solve depends on no earlier one."""
        self.last_count = 0
        self.search.dual.model.factor.forget()
        self.search.dual.exact.solver.sparse.discard_analysis()

    cdef int answer(self, const Request* request, const double* start,
                    Outcome* outcome) except -1 nogil:
        """The step needs room for y, z and w if there are A, bounds and constraints. Unless the
        start is NULL, it is feasible, and the outcome stays as it is if no point is found."""
        cdef long long products = self.problem.products
        self.request, self.start = request[0], start
        self.polyhedron.read(&self.A, request.constraints)
        self.problem.calibrate(True)
        cdef double size = self.choose_size(), radius = min(request.radius, VAST * size)
        cdef bint excludes_origin = self.polyhedron.excluded_length() > 0
        cdef bint is_doubtful = excludes_origin and self.polyhedron.count > MANY_CONSTRAINTS
        if request.equality:
            if self.polyhedron.has_inequalities:
                refuse("equality=True", "can be used only with constraints that are equations")
            radius = request.radius
        if self.problem.H.layout == OPERATOR and (
                self.polyhedron.has_inequalities or request.lower != NULL):
            refuse(self.problem.name, "is too large an operator for these inequalities, which need "
                                      "its entries; pass a matrix")
        cdef int status = self.solve_within(radius, size, is_doubtful and radius == request.radius)
        if status == UNBOUNDED_BELOW and request.radius < INFINITY:
            radius = request.radius
            status = self.solve_within(radius, size, False)
        cdef bint has_ball = radius == request.radius

        if start == NULL:
            self.deliver_origin(outcome)
        if status == OUT_OF_REACH and not has_ball and excludes_origin:
            outcome.step.norm = INFINITY
        elif status != UNBOUNDED_BELOW and excludes_origin and not self.search.has_point:
            if has_ball and self.find_nearest(outcome):
                status = OUT_OF_REACH
            elif status == UNDECIDED_FEASIBILITY:
                status = self.solve_within(radius, size, False)
            elif status == OUT_OF_REACH:
                status = ILL_CONDITIONED
        elif status == OUT_OF_REACH:
            status = ILL_CONDITIONED
        outcome.status, outcome.factorizations = status, self.request.factorizations
        if self.search.has_point and status != UNBOUNDED_BELOW:
            self.deliver(has_ball, outcome)
        outcome.products = self.problem.products - products
        return self.remember_face() if status == SOLVED else 0

    cdef double choose_size(self) except -1 nogil:
        """The norm that the problem suggests for x, in the caller's units."""
        self.problem.set_units(0, 0)
        self.polyhedron.pose(&self.request)
        cdef double size = self.polyhedron.excluded_length()
        if not self.problem.is_zero and largest(self.problem.n, self.request.g) != 0:
            size = max(size, self.problem.natural_radius(self.request.g))
        if size == 0 or self.problem.is_zero:
            size = max(size, self.polyhedron.farthest_side())
        return min(max(size if size > 0 else 1, SHORTEST_RADIUS), LONGEST_RADIUS / VAST)

    cdef int solve_within(self, double radius, double size,
                          bint may_be_infeasible) except -1000 nogil:
        """Return a status."""
        self.problem.read_gradient(self.request.g, radius)
        self.problem.keep_small_gradient()
        self.polyhedron.pose(&self.request)
        self.search.setup(&self.request, radius == self.request.radius, min(size / radius, 1),
                          may_be_infeasible)
        if not self.polyhedron.excluded_length() < VAST:
            return OUT_OF_REACH
        self.recall_face()
        if self.start != NULL:
            self.problem.to_our_units(self.start, self.search.point.x)
        return self.search.run()

    cdef int find_nearest(self, Outcome* outcome) except -1 nogil:
        """Write the feasible point of least norm. Return whether it is outside the ball, or there
        is none."""
        cdef int n = self.problem.n
        cdef OperandView H = self.M
        cdef Request request = self.request
        note("Looking for the nearest feasible point")
        if self.nearest is None:
            with gil:
                self.nearest = ConstrainedSolver("M")
        self.arena.clear()
        cdef double* zeros = self.arena.reals(2 * <size_t>n)
        zero(n, zeros)
        if H.layout == ABSENT:
            H = OperandView(DIAGONAL, WHOLE, Rows(n, NULL, NULL, zeros + n))
            fill(n, 1, H.rows.values)
        request.g, request.radius, request.equality, request.rtol = zeros, INFINITY, False, 0
        request.most_factorizations = INT_MAX
        self.nearest.read(&H, &self.M, &self.A, False)
        self.nearest.answer(&request, NULL, outcome)
        outcome.step.certified = False
        if outcome.status != SOLVED:
            return outcome.status == OUT_OF_REACH
        # The multipliers tell how much the rounding of the rows could move that norm.
        cdef double rounding = ROUNDING * self.nearest.prover.prover.lagrangian.magnitude / (
            self.nearest.prover.step.norm ** 2)
        return outcome.step.norm * (1 - rounding) > self.request.radius

    cdef void recall_face(self) noexcept nogil:
        """As far as its sides still exist."""
        cdef const Region* region = &self.polyhedron.region
        cdef signed char* sides = self.search.point.sides
        cdef int k
        if self.last_count != self.polyhedron.count:
            return
        for k in range(self.last_count):
            if sides[k] == 0 and self.last_sides[k] != 0:
                if fabs(region.upper[k] if self.last_sides[k] > 0 else region.lower[k]) < VAST:
                    sides[k] = self.last_sides[k]

    cdef int remember_face(self) except -1 nogil:
        cdef const double* w = self.search.point.w
        cdef int k
        self.store.clear()
        self.last_count = self.polyhedron.count
        self.last_sides = <signed char*>self.store.take(self.last_count, 1)
        for k in range(self.last_count):
            self.last_sides[k] = (w[k] > 0) - (w[k] < 0)
        return 0

    cdef int deliver(self, bint has_ball, Outcome* outcome) except -1 nogil:
        """The prover's step, in the caller's units, and exactly on the bounds that it touches."""
        cdef const Region* region = &self.polyhedron.region
        cdef const Request* request = &self.request
        cdef Step* step = &outcome.step
        cdef Step found = self.prover.step
        cdef int k, n = region.n, of_A = self.A.rows.count
        cdef double w
        copy(n, found.x, step.x)
        for k in range(region.C.count):
            w = self.problem.given_multiplier(found.w[k], self.polyhedron.exponents[k])
            if k < of_A:
                step.y[k] = w
            else:
                step.w[k - of_A] = w
        if request.lower != NULL:
            copy(n, found.z, step.z)
        found.x, found.y, found.z, found.w = step.x, step.y, step.z, step.w
        found.on_boundary = has_ball and found.norm >= 1 - ON_BOUNDARY
        found.hard_case &= found.on_boundary
        found.method = "active set"
        if self.search.dual.has_used_interior_point:
            found.method = "interior point and active set"
        step[0] = found
        outcome.objective = request.f + self.problem.restore_units(
            step, False, request.lower != NULL)
        if request.lower != NULL:
            snap_to_bounds(region, request, self.prover.step.x, self.prover.step.z, step.x)
        if isnan(largest(n, step.x)):
            outcome.status = RADIUS_TOO_LARGE
        return 0

    cdef void deliver_origin(self, Outcome* outcome) noexcept nogil:
        """In case the solve has found no point."""
        zero(self.problem.n, outcome.step.x)
        outcome.objective, outcome.step.norm = self.request.f, 0
