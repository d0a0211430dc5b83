"""Minimizes a quadratic in a ball: problem, model, route, TRS, certificate."""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, fabs, isnan
from libc.string cimport memcmp, memcpy

from galahad_trs._engine.models.dense cimport DenseModel
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.model cimport SHIFTED, Model
from galahad_trs._engine.models.sparse cimport SparseModel
from galahad_trs._engine.problem cimport (
    LARGEST_TO_DIAGONALIZE, LAST_RESORT, Problem, is_cheaper_formed
)
from galahad_trs._engine.proof.certificate cimport RESIDUAL_LIMIT
from galahad_trs._engine.proof.lagrangian cimport Claim, Lagrangian
from galahad_trs._engine.proof.prover cimport Prover
from galahad_trs._engine.request cimport (
    RADIUS_TOO_LARGE, UNBOUNDED_BELOW, Outcome, Request, Step, new_request, new_step
)
from galahad_trs._engine.routes.route cimport Route, shift_above
from galahad_trs._engine.routes.shift_invert cimport ShiftInvert
from galahad_trs._engine.routes.spectral cimport Diagonal, Spectral
from galahad_trs._engine.routes.subspace cimport Subspace
from galahad_trs._engine.routes.unproven cimport Unproven
from galahad_trs._engine.routes.warm_start cimport WarmStart
from galahad_trs._engine.secular cimport Secular
from galahad_trs._engine.ties cimport Ties
from galahad_trs._galahad.library cimport ILL_CONDITIONED, LIMIT_REACHED, SOLVED
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, address, refuse
from galahad_trs._linalg.operands cimport OperandView, borrow
from galahad_trs._linalg.rounding cimport LEAST_SLACK, MOST_SLACK, ROUNDING, VANISHING_SHIFT
from galahad_trs._linalg.rows cimport Rows, border_degree, is_crowded
from galahad_trs._linalg.symmetric cimport ABSENT, DENSE, OPERATOR
from galahad_trs._linalg.vectors cimport copy, dot, dot_of_sizes, largest, scale, zero

import numpy as np

cdef object empty = np.empty
cdef double SLOPE_ROUNDING = 4 * ROUNDING  # of a sum over a residual; well below MOST_SLACK
cdef double WIDEST_BORDER = 0.5  # of n; with more rows, a dense basis of their null space is faster
cdef double NEAR_SHIFT = 1e-3  # the relative error in a shift that a preconditioner may have
cdef int FEW_ROWS = 16  # of A, which can all be eliminated last at little cost


@cython.final
cdef class QuadraticSolver:
    """Holds one problem's matrices and what its solves have learnt. Not for two threads at once.
    Errors give H the caller's name for it."""

    def __cinit__(self, str name):
        self.arena, self.route_arena = Arena(), Arena()
        self.problem = problem = Problem(name.encode())
        self.metric = Metric(problem)
        self.prover = Prover(problem, self.metric)
        self.dense = DenseModel(problem, SHIFTED, True)
        self.operator = Model(problem, SHIFTED, True)
        self.sparse = SparseModel(problem, SHIFTED, True, self.metric.sparse)
        shared = problem, self.prover, Secular()
        self.unproven = Unproven(*shared, self.metric)
        self.use_routes([  # in the order in which they are tried
            Diagonal(*shared),
            Spectral(*shared, 1, LARGEST_TO_DIAGONALIZE),
            Subspace(*shared),
            self.unproven,
            WarmStart(*shared, self.metric),
            ShiftInvert(*shared),
            Spectral(*shared, LARGEST_TO_DIAGONALIZE + 1, LAST_RESORT),
        ])

    cdef int use_routes(self, list routes) except -1:
        self.routes, self.route_count = routes, len(routes)
        self.route_list = <void**>self.route_arena.take(len(routes), sizeof(void*))
        for i, route in enumerate(routes):
            self.route_list[i] = <void*>route
        return 0

    def load(self, H, M, A, bint keep_analysis):
        """Read _arguments.Operand tuples, whose shapes agree. M and A may be None."""
        cdef OperandView h = borrow(H), m = borrow(M), a = borrow(A)
        with nogil:
            self.read(&h, &m, &a, keep_analysis)
        self.set_operator(H[3] if h.layout == OPERATOR else None)
        self.problem.set_inverse(M[3] if m.layout == OPERATOR else None)

    cdef void set_operator(self, operator) noexcept:
        """After `read`."""
        if self.is_tied:
            self.ties.whole.set_operator(operator)
        self.problem.set_operator(self.ties if self.is_tied else operator)

    def forget_operator(self):
        """Drop all that its products have shown, and its size too."""
        self.forget_routes()
        self.is_calibrated = self.problem.calibrated = False
        if self.is_tied:
            self.ties.whole.calibrated = False

    def certifies(self, g, double radius, bint equality, x, y, double multiplier):
        """Whether another solver's x is a global minimizer. Its multipliers must be right too,
        but for y if that is None."""
        cdef const double* gradient = <double*>address(g)
        cdef bint passes, has_y = y is not None
        x, y = x.copy(), y.copy() if has_y else np.zeros(self.rows)
        cdef Step step = new_step(<double*>address(x), <double*>address(y))
        step.multiplier = multiplier
        with nogil:
            passes = self.is_minimizer(gradient, radius, equality, &step, has_y)
        return passes

    cdef int is_minimizer(self, const double* g, double radius, bint equality, Step* step,
                          bint has_y) except -1 nogil:
        """The same for native code. This spoils the step."""
        if not has_y:
            zero(self.rows, step.y)
        self.pose(g, radius, 0)
        self.prover.start(equality, NULL, NULL)
        if not self.is_tied:
            return self.judge_whole(self.problem, self.prover.lagrangian, step, equality,
                                    has_y) and self.judge(step)
        with gil:
            self.whole_lagrangian = Lagrangian(self.ties.whole)
        self.whole_lagrangian.setup()
        return self.judge_whole(self.ties.whole, self.whole_lagrangian, step, equality,
                                has_y) and self.judge(step)

    @property
    def residual(self):
        """Of the step that was judged last."""
        return self.prover.verdict.residual

    cdef int judge_whole(self, Problem whole, Lagrangian lagrangian, Step* step, bint equality,
                         bint has_y) except -1 nogil:
        """Check what the certificate will not see of a step in the caller's units: its own y, and
        the unknowns that have been eliminated. Leave it in the units of `problem`."""
        if not whole.read_step(step):
            return False
        cdef Claim claim = Claim(equality, NULL, NULL, step.x, step.multiplier, step.y, NULL, NULL,
                                 NULL)
        if self.rows == 0:
            return True
        lagrangian.measure(&claim, whole.g, &whole.A)
        if not lagrangian.is_feasible(&claim) or has_y and not (
                lagrangian.residual(step.x) <= RESIDUAL_LIMIT):
            return False
        if not self.is_tied:
            return True
        cdef double objective = lagrangian.objective(), violation = lagrangian.violation
        self.ties.contract(step.x, self.spare)
        copy(self.problem.n, self.spare, step.x)
        self.ties.expand(self.spare)
        claim.x = self.spare
        lagrangian.measure(&claim, whole.g, &whole.A)
        return fabs(objective - lagrangian.objective()) + violation <= (
            RESIDUAL_LIMIT * fabs(objective) + ROUNDING * lagrangian.magnitude
        ) and self.problem.read_step(step)

    cdef int judge(self, Step* step) except -1 nogil:
        """With the evidence that is at hand, or else with a new factor."""
        cdef Request request = new_request(NULL, 1)
        self.prover.measure(step, self.problem.g)
        cdef double objective = step.slope + step.curvature / 2
        cdef double shift = shift_above(step.multiplier, objective)
        if self.prover.by_evidence_at_hand(step, <Model>self.model, shift):
            return True
        return self.unproven.factorize_above(
            <Model>self.model, &request, step.multiplier, objective, LEAST_SLACK
        ) and self.prover.by_evidence_at_hand(step, <Model>self.model, shift)

    cdef int precondition(self, const double* v, double shift, double* x,
                          double* y) except -1 nogil:
        """Solve with H + shift M on the null space of A, where H is semidefinite but for rounding.
        A factor at nearly that shift will do. Return whether a new one was made."""
        cdef double slack = 8 * LEAST_SLACK
        cdef Step step = new_step(x, y)
        zero(self.n, x)
        zero(self.rows, y)
        shift = max(self.pose(v, INFINITY, shift), 2 * VANISHING_SHIFT)
        cdef bint is_new = not fabs((<Model>self.model).shift - shift) <= NEAR_SHIFT * shift
        while is_new and slack < 1 and not (<Model>self.model).factorize(shift, slack):
            slack *= 16
        if (<Model>self.model).shift < INFINITY:
            (<Model>self.model).reduce_gradient(x)
        self.deliver(&step)
        return is_new

    cdef double factor_time(self) except -1 nogil:
        """Expected, in nanoseconds."""
        (<Model>self.model).analyse()
        return (<Model>self.model).factor_time

    cdef bint has_pivots_above(self, double least) noexcept nogil:
        """Whether it holds a factor of which that is known, in the scaled unknowns."""
        return (<Model>self.model).shift < INFINITY and (<Model>self.model).m == 0 and (
            (<Model>self.model).least_pivot() > least)

    def analysis(self):
        """The expected seconds of a factorization; whether it is dense; and if not, and unless A
        has ties or many rows, the place of each unknown in it."""
        cdef Model model = <Model>self.model
        with nogil:
            model.analyse()
        if self.is_tied:  # the model is of fewer unknowns, so its being dense tells nothing
            is_dense = self.n <= LARGEST_TO_DIAGONALIZE or DENSE in (
                self.ties.whole.H.layout, self.ties.whole.M.layout)
            return 1e-9 * model.factor_time, is_dense, None
        if model is not self.sparse or model.m > FEW_ROWS:
            return 1e-9 * model.factor_time, model is self.dense, None
        position = empty(self.n, np.intc)
        memcpy(address(position), self.sparse.factor.position, self.n * sizeof(int))
        if model.m > 0:  # close the gaps that its rows leave
            position[np.argsort(position)] = np.arange(self.n)
        return 1e-9 * model.factor_time, False, position

    cdef int read(self, const OperandView* H, const OperandView* M, const OperandView* A,
                  bint keep_analysis) except -1 nogil:
        self.model, self.has_solved, self.is_tied = NULL, False, False
        self.starts += 1
        self.n, self.rows, self.is_calibrated = H.rows.count, A.rows.count, False
        self.forget_routes()
        if not keep_analysis:
            self.sparse.discard_analysis()
        self.problem.read(H, M, A)
        self.metric.setup(keep_analysis)
        if self.rows > 0 and 0 < self.problem.basis.rows.count < self.n and self.untie(
                H[0], M[0], A[0]):
            self.metric.setup(keep_analysis)
        self.prover.setup()
        self.arena.clear()
        self.last_g = self.arena.reals(self.n)
        self.spare = self.arena.reals(2 * <size_t>self.n + self.rows)
        cdef void* model = (<void*>self.operator if H.layout == OPERATOR
                            else <void*>self.dense if self.is_dense() else <void*>self.sparse)
        (<Model>model).setup()
        self.model = model
        note("Model: %s, with %d unknowns and %d independent constraints",
             <const char*>("products" if H.layout == OPERATOR else "dense" if self.is_dense()
                           else "sparse"), self.problem.n, self.problem.rank())
        return 0

    cdef int untie(self, OperandView H, OperandView M, OperandView A) except -1 nogil:
        """Read the problem again without its fixed and coupled unknowns, if it has any."""
        cdef OperandView h = H, m = M, a = A
        if self.ties is None:
            with gil:
                self.ties = Ties(self.problem.spelling)
        if not self.ties.find(self.problem.basis, self.n):
            return False
        self.ties.reduce(&h, &m, &a, self.problem.basis)
        self.problem.read(&h, &m, &a)
        self.is_tied = self.ties.rank == (self.problem.basis.rows.count if a.rows.count else 0)
        if not self.is_tied:  # rows so nearly dependent that the ties are not sure
            self.problem.read(&H, &M, &A)
        note("Eliminated %d unknowns that A fixes or couples", self.n - self.problem.n)
        return True

    cdef void forget_routes(self) noexcept nogil:
        cdef int i
        for i in range(self.route_count):
            (<Route>self.route_list[i]).forget()

    cdef bint restart(self) noexcept nogil:
        """Keep only a small eigendecomposition, so that the next solve gives the same bits as if
        the matrices had been read again. Return False if they must be."""
        if self.model == NULL or self.n > LARGEST_TO_DIAGONALIZE or self.rows > 0:
            return False
        (<Model>self.model).forget()
        self.has_solved, self.starts = False, self.starts + 1
        return True

    cdef bint is_dense(self) noexcept nogil:
        cdef const Rows* A = &self.problem.A
        cdef size_t n = self.problem.n, entries
        cdef int i, border = 0
        if n <= LARGEST_TO_DIAGONALIZE or DENSE in (self.problem.H.layout, self.problem.M.layout):
            return True
        if is_cheaper_formed(n, self.problem.update_rank()):
            return True
        entries = self.problem.H.rows.start[n]
        if self.problem.M.layout != ABSENT:
            entries = max(entries, <size_t>self.problem.M.rows.start[n])
        for i in range(A.count):
            if is_crowded(A, i, border_degree(n)):
                border += 1
            else:
                entries += A.start[i + 1] - A.start[i]
        return entries > n * n // 8 or border > WIDEST_BORDER * n

    cdef long long products(self) noexcept nogil:
        """Of the caller's H, ever. A reduced operator makes its products by the whole one's."""
        if not self.is_tied:
            return self.problem.products
        return self.ties.whole.products + (
            0 if self.problem.H.layout == OPERATOR else self.problem.products)

    cdef double pose(self, const double* g, double radius, double multiplier) except? -1 nogil:
        """Take a gradient and a radius, and return the multiplier in the units that they set."""
        if self.is_tied:
            self.ties.whole.read_gradient(g, radius)
            multiplier = self.ties.whole.scaled_multiplier(multiplier)
            g, radius = self.ties.gradient(), 1 if radius < INFINITY else INFINITY
        self.problem.read_gradient(g, radius)
        return self.problem.scaled_multiplier(multiplier)

    cdef double deliver(self, Step* step) except? -1 nogil:
        """Convert the step to the caller's unknowns and units, and return g'x + x'Hx/2."""
        cdef double objective = self.problem.restore_units(step, not step.on_boundary, False)
        if not self.is_tied:
            return objective
        self.ties.complete(step, objective)
        return self.ties.whole.restore_units(step, not step.on_boundary, False)

    cdef int calibrate(self, const Request* request) except -1 nogil:
        """Find the size of a new operator."""
        if not self.is_calibrated:
            if self.is_tied:
                self.ties.whole.calibrate(request.rtol == 0)
            self.problem.calibrate(request.rtol == 0)
        self.is_calibrated = True
        return 0

    cdef int answer(self, Request* request, Outcome* outcome) except -1 nogil:
        """Ignore the request's bounds."""
        cdef int n = self.n
        cdef long long products = self.products()
        cdef Step* step = &outcome.step
        cdef const double* g = request.g
        cdef double radius = request.radius
        cdef Request first
        if request.budget == INT_MAX:
            self.calibrate(request)
        # Ties take one product to find y.
        request.last_product = self.problem.products + request.budget - self.is_tied
        request.shift = self.pose(g, radius, request.guess)
        if self.rows > 0 or not (self.problem.H.is_diagonal and self.problem.M.is_diagonal):
            self.gradients += not self.has_solved or memcmp(g, self.last_g, n * sizeof(double)) != 0
            copy(n, g, self.last_g)
        else:  # there is no Krylov space to keep
            self.gradients += 1
        request.gradient = self.gradients
        self.has_solved = True
        if self.problem.H.layout == OPERATOR and not self.problem.calibrated:
            # Within a budget, the first step of Lanczos finds the size, and it goes on from there.
            first = request[0]
            first.last_product = self.problem.products + 1
            self.find_step(<Model>self.model, &first, step)
            request.shift = self.pose(g, radius, request.guess)

        cdef bint done = self.find_step(<Model>self.model, request, step)
        outcome.factorizations = request.factorizations
        outcome.products = self.products() - products
        if radius == INFINITY and self.is_unbounded(done, request, step):
            outcome.status = UNBOUNDED_BELOW
            return 0
        cdef double change = self.deliver(step)
        if isnan(largest(n, step.x)):
            outcome.status = RADIUS_TOO_LARGE
            return 0
        outcome.objective, outcome.products = request.f + change, self.products() - products
        outcome.status = (
            SOLVED if done and (request.equality or change <= 0)
            else LIMIT_REACHED if self.problem.H.layout != OPERATOR and (
                request.factorizations >= request.most_factorizations)
            else ILL_CONDITIONED)
        return 0

    cdef int find_step(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef bint is_led = model.shift < INFINITY or not isnan(request.shift)
        cdef Request first = request[0]
        self.prover.start(request.equality, NULL, NULL)
        step.certified = False
        if model.m == model.n:
            return self.stay_at_zero(request, step)
        cdef bint done = self.try_routes(model, request, step)
        if self.problem.H.layout == OPERATOR:
            return done
        if not done and is_led:  # an old factor or a guess must never cost the answer
            note("Starting again, without the old factor or the guess")
            done = self.try_afresh(model, &first, request, step)
        if not done and model is self.sparse and self.sparse.augmented > 0 and (
                model.n <= LAST_RESORT):
            note("Starting again with the dense model, which keeps exact zeros")
            self.dense.setup()
            done = self.try_afresh(self.dense, &first, request, step)
        if not done:
            self.unproven.settle_for_feasible(model, request, step)
            self.prover.offer_best(step)
        elif step.certified and self.prover.verdict.is_blurred and not request.equality:
            self.prefer_short_step(<Model>self.last_model, request, step)
        return done

    cdef int try_afresh(self, Model model, const Request* first, Request* request,
                        Step* step) except -1 nogil:
        """Try the routes again, with nothing that the request or the model has learnt."""
        cdef Request again = first[0]
        if request.factorizations >= request.most_factorizations:
            return False
        again.shift = NAN
        again.most_factorizations -= request.factorizations
        model.forget()
        self.forget_routes()
        cdef bint done = self.try_routes(model, &again, step)
        request.factorizations += again.factorizations
        return done

    cdef bint is_flat(self, const Step* step) noexcept nogil:
        """Whether the curvature along x is only rounding."""
        return step.norm > 0 and step.curvature <= 8 * self.problem.precision * step.curvature_terms

    cdef int is_unbounded(self, bint done, Request* request, const Step* step) except -1 nogil:
        """For an infinite radius. If no step was certified, a ray may yet show it: one with no
        curvature, along which the objective falls by more than rounding."""
        if done or self.problem.H.layout == OPERATOR:
            return step.on_boundary or self.is_flat(step)
        note("No step is certified, so looking for a ray")
        cdef Step ray = new_step(self.spare, self.spare + self.problem.n)
        if not self.unproven.factorize(<Model>self.last_model, request, VANISHING_SHIFT,
                                       MOST_SLACK):
            return step.on_boundary
        (<Model>self.last_model).solve(self.problem.g, ray.x)
        scale(self.problem.n, -1 / largest(self.problem.n, ray.x), ray.x)
        self.prover.measure(&ray, self.problem.g)
        return (self.prover.lagrangian.is_in_null_space(ray.x)
                and (self.is_flat(&ray) or ray.curvature <= -ray.slope)
                and -ray.slope > RESIDUAL_LIMIT * dot_of_sizes(
                    self.problem.n, ray.x, self.prover.lagrangian.pull_terms))

    cdef int prefer_short_step(self, Model model, Request* request, Step* step) except -1 nogil:
        """The step is long, and if H is singular, may have followed a slope that is only rounding.
        Replace it if a shorter one is certified, and is as good but for that rounding."""
        cdef int n = self.problem.n, rows = self.problem.A.count
        cdef Step other = new_step(self.spare, self.spare + n)
        cdef double highest = step.slope + step.curvature / 2 + self.prover.verdict.allowed
        if not step.on_boundary and (model.shift == INFINITY or model.is_definite(self.spare)):
            return 0
        if not self.unproven.take_as_semidefinite(model, request, &other) or self.is_flat(&other):
            return 0
        cdef double slope = dot(n, self.prover.lagrangian.r, step.x)
        if -slope > SLOPE_ROUNDING * dot_of_sizes(n, step.x, self.prover.lagrangian.terms):
            return 0  # only the slack of its factor keeps the other step short
        if other.norm < step.norm and other.slope + other.curvature / 2 <= highest:
            copy(n, other.x, step.x)
            copy(rows, other.y, step.y)
            other.x, other.y = step.x, step.y
            step[0] = other
        return 0

    cdef int try_routes(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef int i
        self.last_model = <void*>model
        if request.budget < INT_MAX:
            return self.unproven.solve(model, request, step)
        for i in range(self.route_count):
            if (<Route>self.route_list[i]).solve(model, request, step):
                return True
        return False

    cdef int stay_at_zero(self, const Request* request, Step* step) except -1 nogil:
        """The rank of A is the whole proof, and y has only to balance g."""
        if request.equality:
            refuse("A", "leaves only x = 0 feasible, so equality=True cannot be met")
        step[0] = new_step(step.x, step.y)
        step.method = "only x = 0 is feasible"
        zero(self.problem.n, step.x)
        return self.prover.by_rank(step)
