"""The one path from a caller's arrays to a step: problem, model, route, TRS, certificate."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.stdint cimport int64_t
from libc.string cimport memcmp

from galahad_trs._engine.certificate cimport VANISHING_SHIFT, Certificate
from galahad_trs._engine.models.dense cimport DenseModel
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.model cimport SHIFTED, Model
from galahad_trs._engine.models.sparse cimport SparseModel
from galahad_trs._engine.problem cimport LARGEST_TO_DIAGONALIZE, Problem, Request, Step
from galahad_trs._engine.routes.krylov cimport Unproven, WarmStart
from galahad_trs._engine.routes.route cimport LEAST_SLACK, Route, Secular
from galahad_trs._engine.routes.shift_invert cimport ShiftInvert
from galahad_trs._engine.routes.spectral cimport Diagonal, Spectral
from galahad_trs._galahad.library cimport ILL_CONDITIONED, LIMIT_REACHED, SOLVED
from galahad_trs._galahad.runtime cimport Arena, address, check_signals, refuse
from galahad_trs._linalg.matrices cimport ABSENT, DENSE, OPERATOR, Operand, borrow
from galahad_trs._linalg.vectors cimport copy, largest, zero

import numpy as np

cdef object empty = np.empty

cdef enum:
    MOST_ROUTES = 8
    LAST_RESORT = 2000  # the largest order to diagonalize when nothing else has worked

cdef struct Answer:
    Step step
    double objective
    int status
    long long products


@cython.final
cdef class Pipeline:
    """Holds one problem's matrices and what its solves have learnt. Not for two threads at once."""

    cdef Arena arena
    cdef Problem problem
    cdef Certificate certificate
    cdef Metric metric
    cdef DenseModel dense
    cdef SparseModel sparse
    cdef Model operator
    cdef Unproven unproven
    cdef list routes
    cdef void* route_list[MOST_ROUTES + 1]  # the same, for use without the GIL
    cdef void* model  # the one in use
    cdef double* last_g  # as the caller gave it
    cdef bint has_A
    cdef bint has_solved  # with these matrices
    cdef long long gradients  # how many different ones there have been

    def __cinit__(self):
        self.arena = Arena()
        self.problem = problem = Problem()
        self.certificate, self.metric = Certificate(problem), Metric(problem)
        self.dense = DenseModel(problem, SHIFTED, True)
        self.operator = Model(problem, SHIFTED, True)
        self.sparse = SparseModel(problem, SHIFTED, True, self.metric.sparse)
        shared = problem, self.certificate, Secular()
        self.unproven = Unproven(*shared, self.metric)
        self.routes = [  # in the order in which they are tried
            Diagonal(*shared),
            Spectral(*shared, 1, LARGEST_TO_DIAGONALIZE),
            self.unproven,
            WarmStart(*shared, self.metric),
            ShiftInvert(*shared),
            Spectral(*shared, LARGEST_TO_DIAGONALIZE + 1, LAST_RESORT),
        ]
        for i, route in enumerate(self.routes[:MOST_ROUTES]):
            self.route_list[i] = <void*>route

    def load(self, H, M, A, bint keep_analysis):
        """Read _arguments.Operand tuples, whose shapes agree. M and A may be None."""
        cdef Operand h = borrow(H), m = borrow(M), a = borrow(A)
        self.has_A = A is not None
        self.problem.set_operator(H[3] if h.layout == OPERATOR else None)
        with nogil:
            self.read(&h, &m, &a, keep_analysis)

    def solve(self, g, double radius, double f, bint equality, double initial_multiplier,
              double rtol, int most_factorizations, int most_products):
        """Return the status, and the fields of a Result."""
        cdef Request request = new_request(equality)
        cdef Answer answer
        cdef Step* step = &answer.step
        cdef const double* gradient = <double*>address(g)
        request.shift, request.rtol, request.most_products = initial_multiplier, rtol, most_products
        request.most_factorizations = most_factorizations
        x = empty(self.problem.n)
        y = empty(self.problem.A.count) if self.has_A else None
        step.x, step.y = <double*>address(x), <double*>address(y)
        with nogil:
            self.answer(gradient, radius, f, &request, &answer)
        return answer.status, {
            "x": x, "y": y, "fun": answer.objective, "multiplier": step.multiplier,
            "x_norm": step.norm, "on_boundary": step.on_boundary, "hard_case": step.hard_case,
            "factorizations": request.factorizations, "residual": step.residual,
            "method": step.method.decode(), "certified": step.certified,
            "products": answer.products,
        }

    def check(self, g, double radius, bint equality, x, double multiplier):
        """Put another solver's step through the certificate. Return its y, or None if it fails."""
        cdef Request request = new_request(equality)
        cdef Step step
        cdef const double* gradient = <double*>address(g)
        cdef bint proven = False
        x, y = x.copy(), np.zeros(self.problem.A.count)
        step.x, step.y, step.multiplier = <double*>address(x), <double*>address(y), multiplier
        step.on_boundary = True
        with nogil:
            self.problem.read_gradient(gradient, radius)
            self.certificate.start()
            if self.problem.read_step(&step):
                self.certificate.measure(&step, self.problem.g)
                proven = self.unproven.prove(<Model>self.model, &request, &step,
                                             step.slope + step.curvature / 2, LEAST_SLACK)
                self.problem.restore_units(&step)
        return y if proven else None

    def precondition(self, v, double shift):
        """Solve with H + shift M on the null space of A, where H is semidefinite but for rounding.
        Of all the shifts, the factor of the last is kept."""
        cdef Step step = Step(NULL, NULL, 0, False, False, False, "", 0, 0, 0, 0, 0)
        cdef Model model = <Model>self.model
        cdef const double* right = <double*>address(v)
        cdef double slack = 8 * LEAST_SLACK
        x, y = np.zeros(self.problem.n), np.zeros(self.problem.A.count)
        step.x, step.y = <double*>address(x), <double*>address(y)
        with nogil:
            self.problem.read_gradient(right, INFINITY)
            shift = max(self.problem.scaled_multiplier(shift), 2 * VANISHING_SHIFT)
            while model.shift != shift and slack < 1 and not model.factorize(shift, slack):
                slack *= 16
            if model.shift == shift:
                model.reduce_gradient(step.x)
            self.problem.restore_units(&step)
        return x

    cdef int read(self, const Operand* H, const Operand* M, const Operand* A,
                  bint keep_analysis) except -1 nogil:
        self.model, self.has_solved = NULL, False
        self.forget_routes()
        if not keep_analysis:
            self.sparse.discard_analysis()
        self.problem.read(H, M, A)
        self.metric.setup(keep_analysis)
        self.certificate.setup()
        self.arena.clear()
        self.last_g = self.arena.reals(self.problem.n)
        cdef void* model = (<void*>self.operator if H.layout == OPERATOR
                            else <void*>self.dense if self.is_dense() else <void*>self.sparse)
        (<Model>model).setup()
        self.model = model
        return 0

    cdef void forget_routes(self) noexcept nogil:
        cdef int i = 0
        while self.route_list[i] != NULL:
            (<Route>self.route_list[i]).forget()
            i += 1

    cdef bint restart(self) noexcept nogil:
        """Keep only a small eigendecomposition, so that the next solve gives the same bits as if
        the matrices had been read again. Return False if they must be."""
        if self.model == NULL or self.problem.n > LARGEST_TO_DIAGONALIZE or self.problem.A.count:
            return False
        (<Model>self.model).forget()
        self.has_solved = False
        return True

    cdef bint is_dense(self) noexcept nogil:
        cdef size_t n = self.problem.n, entries
        if n <= LARGEST_TO_DIAGONALIZE or DENSE in (self.problem.H.layout, self.problem.M.layout):
            return True
        entries = self.problem.H.rows.start[n]
        if self.problem.M.layout != ABSENT:
            entries = max(entries, <size_t>self.problem.M.rows.start[n])
        if self.problem.A.count > 0:
            entries += self.problem.A.start[self.problem.A.count]
        return entries > n * n // 8

    cdef int answer(self, const double* g, double radius, double f, Request* request,
                    Answer* answer) except -1 nogil:
        cdef int n = self.problem.n
        cdef long long products = self.problem.products
        cdef Step* step = &answer.step
        if not isfinite(f):
            refuse("f", "must be finite")
        if radius == INFINITY and request.equality:
            refuse("radius", "must be finite when equality=True")
        if not self.has_solved:
            self.problem.calibrate(request.rtol == 0)
        self.problem.read_gradient(g, radius)
        request.shift = self.problem.scaled_multiplier(request.shift)
        self.gradients += not self.has_solved or memcmp(g, self.last_g, n * sizeof(double)) != 0
        request.gradient = self.gradients
        copy(n, g, self.last_g)
        self.has_solved = True

        cdef bint done = self.find_step(<Model>self.model, request, step)
        if radius == INFINITY and (step.on_boundary or done and step.norm > 0 and (
                step.curvature <= 8 * DBL_EPSILON * step.curvature_terms)):
            refuse("radius", "must be positive and finite here: the problem is unbounded below, "
                             "since H is indefinite, or singular with g outside its range")
        cdef double change = self.problem.restore_units(step)
        if isnan(largest(n, step.x)):
            refuse("radius", "is so large, for this problem, that x overflows")
        answer.objective, answer.products = f + change, self.problem.products - products
        answer.status = (
            SOLVED if done and (request.equality or change <= 0)
            else LIMIT_REACHED if self.problem.H.layout != OPERATOR and (
                request.factorizations >= request.most_factorizations)
            else ILL_CONDITIONED)
        return 0

    cdef int find_step(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef bint is_led = model.shift < INFINITY or not isnan(request.shift), done
        cdef Request again = request[0]
        self.certificate.start()
        step.certified = False
        if model.m == model.n:
            return self.stay_at_zero(request, step)
        done = self.try_routes(model, request, step)
        if done or self.problem.H.layout == OPERATOR:
            return done
        if is_led and request.factorizations < request.most_factorizations:
            # An old factor or a guess must never cost the answer, so start again without them.
            again.shift = NAN
            again.most_factorizations -= request.factorizations
            model.forget()
            self.forget_routes()
            done = self.try_routes(model, &again, step)
            request.factorizations += again.factorizations
        if not done:
            self.unproven.settle_for_feasible(model, request, step)
            self.certificate.offer_best(step)
        return done

    cdef int try_routes(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef int i = 0
        while self.route_list[i] != NULL:
            if (<Route>self.route_list[i]).solve(model, request, step):
                return True
            i += 1
        return False

    cdef int stay_at_zero(self, const Request* request, Step* step) except -1 nogil:
        """The rank of A is the whole proof, and y has only to balance g."""
        cdef int n = self.problem.n
        if request.equality:
            refuse("A", "leaves only x = 0 feasible, so equality=True cannot be met")
        cdef double* r = self.certificate.r
        self.metric.gradient(True, r, step.x, step.y)
        step[0] = Step(step.x, step.y, 0, False, False, True, "only x = 0 is feasible", 0, 0, 0, 0,
                       largest(n, r) / (largest(n, self.problem.g) or 1))
        zero(n, step.x)
        return True


cdef inline Request new_request(bint equality) noexcept nogil:
    return Request(equality, 0, 0, INT_MAX, INT_MAX, 0, NAN, -INFINITY, 0)


@cython.final
cdef class Batch:
    """Loops the pipeline over stacked dense problems. Threads may run disjoint ranges at once."""

    cdef readonly dict fields  # of a BatchResult
    cdef public bint cancelled
    cdef object arrays
    cdef Operand H, M, A
    cdef const int64_t* choice[4]  # which of the stacks of H, M, A and g each problem takes
    cdef const double* g
    cdef const double* radius
    cdef const double* f
    cdef bint equality
    cdef double* x
    cdef double* y
    cdef double* reals[4]
    cdef char* flags[3]
    cdef int64_t* factorizations

    def __cinit__(self, H, M, A, g, dict choices, radius, f, bint equality):
        self.arrays = H, M, A, g, choices, radius, f
        self.H, self.M, self.A, self.equality = borrow(H), borrow(M), borrow(A), equality
        self.g, self.radius = <double*>address(g), <double*>address(radius)
        self.f, self.fields = <double*>address(f), {}
        for i, name in enumerate("HMAg"):
            self.choice[i] = <int64_t*>address(choices[name])
        shape = choices["g"].shape
        self.x = <double*>self.new_field("x", (*shape, self.H.rows.count), float)
        if A is not None:
            self.y = <double*>self.new_field("y", (*shape, self.A.rows.count), float)
        for i, name in enumerate(["fun", "multiplier", "x_norm", "residual"]):
            self.reals[i] = <double*>self.new_field(name, shape, float)
        for i, name in enumerate(["on_boundary", "hard_case", "success"]):
            self.flags[i] = <char*>self.new_field(name, shape, bool)
        self.factorizations = <int64_t*>self.new_field("factorizations", shape, np.int64)

    cdef void* new_field(self, str name, tuple shape, dtype) except? NULL:
        self.fields[name] = np.zeros(shape, dtype)
        return address(self.fields[name])

    def run(self, Py_ssize_t start, Py_ssize_t stop):
        """Solve these problems. One that is refused stays marked as no success."""
        cdef Pipeline pipeline = Pipeline()
        while start < stop and not self.cancelled:
            try:
                with nogil:
                    while start < stop and not self.cancelled:
                        if start % 16 == 0:
                            check_signals()
                        start += 1
                        self.solve(pipeline, start - 1)
            except ValueError:
                continue

    cdef int solve(self, Pipeline pipeline, size_t k) except -1 nogil:
        cdef size_t i, n = self.H.rows.count, m = self.A.rows.count
        cdef Operand H = self.H, M = self.M, A = self.A
        cdef bint same = k > 0
        for i in range(3):
            same = same and self.choice[i][k] == self.choice[i][k - 1]
        if not (same and pipeline.restart()):
            H.rows.values += self.choice[0][k] * n * n
            M.rows.values += self.choice[1][k] * n * n
            A.rows.values += self.choice[2][k] * m * n
            pipeline.read(&H, &M, &A, False)
        cdef Request request = new_request(self.equality)
        cdef Answer answer
        cdef Step* step = &answer.step
        step.x, step.y = self.x + k * n, self.y + k * m
        pipeline.answer(self.g + self.choice[3][k] * n, self.radius[k], self.f[k], &request,
                        &answer)
        self.reals[0][k], self.reals[1][k] = answer.objective, step.multiplier
        self.reals[2][k], self.reals[3][k] = step.norm, step.residual
        self.flags[0][k], self.flags[1][k] = step.on_boundary, step.hard_case
        self.flags[2][k], self.factorizations[k] = answer.status == SOLVED, request.factorizations
        return 0
