# The one path from a caller's arrays to a certified step:
# problem -> model -> route -> TRS -> certificate.

cdef struct Request:
    const double* g
    double radius, f
    bint equality
    double initial_multiplier  # NaN for none
    int limit  # on factorizations

cdef struct Answer:
    Step step
    double objective
    int status, factorizations
    const char* method


@cython.final
cdef class Pipeline:
    """Holds one problem's matrices and what its solves have learnt. Not for two threads at once."""

    cdef Arena arena
    cdef Problem problem
    cdef DenseModel dense
    cdef SparseModel sparse
    cdef DiagonalTRS trs
    cdef Spectrum spectrum
    cdef Finish finish
    cdef Guess guess
    cdef Layout layout  # of the model in use; ABSENT until matrices are loaded
    cdef bint diagonalized
    cdef double* last_g  # as the caller gave it
    cdef double* g  # the model's
    cdef double* x
    cdef double* r

    def __cinit__(self):
        self.arena, self.problem, self.trs = Arena(), Problem(), DiagonalTRS()
        self.dense, self.sparse = DenseModel(), SparseModel()
        self.spectrum, self.finish = Spectrum(self.trs), Finish(self.trs)
        self.guess = Guess(self.trs, self.finish)

    def load(self, H, M, A, bint keep_analysis):
        """Read _operands.Operand tuples, whose shapes agree. M and A may be None."""
        cdef Operand h = borrow(H), m = borrow(M), a = borrow(A)
        self.sparse.analysed &= keep_analysis
        with nogil:
            self.read(&h, &m, &a)

    def solve(self, g, double radius, double f, bint equality, double initial_multiplier,
              int limit, x, y):
        """Write x and y, and return the status and the other fields of a Result."""
        cdef Request request = Request(
            <double*>address(g), radius, f, equality, initial_multiplier, limit)
        cdef Answer answer
        answer.step.x, answer.step.y = <double*>address(x), <double*>address(y)
        with nogil:
            self.answer(&request, &answer)
        cdef Step* step = &answer.step
        return answer.status, (
            answer.objective, step.multiplier, step.norm, step.on_boundary, step.hard_case,
            answer.factorizations, step.residual, answer.method.decode())

    cdef int read(self, Operand* H, Operand* M, Operand* A) except -1 nogil:
        self.layout = ABSENT
        self.problem.read(H, M, A)
        cdef size_t n = self.problem.n
        self.arena.clear()
        self.last_g = self.arena.reals(4 * n)
        self.g, self.x, self.r = self.last_g + n, self.last_g + 2 * n, self.last_g + 3 * n
        if self.problem.H.diagonal and self.problem.M.diagonal and self.problem.A.count == 0:
            return self.use(DIAGONAL)
        cdef bint dense = is_dense(&self.problem.H, &self.problem.M, &self.problem.A)
        return self.use(DENSE if dense else SPARSE)

    cdef int use(self, Layout layout) except -1 nogil:
        self.diagonalized = self.guess.has_krylov_space = False
        if layout == SPARSE and not self.sparse.setup(self.problem):
            if self.problem.n > LARGEST_TO_CONVERT:
                refuse("A", "has rows so nearly dependent that its rank cannot be told")
            layout = DENSE
        if layout == DENSE:
            self.dense.setup(self.problem)
        self.layout = layout
        return 0

    cdef int answer(self, Request* request, Answer* answer) except -1 nogil:
        cdef Units units
        cdef int n = self.problem.n
        if not isfinite(request.f):
            refuse("f", "must be finite")
        self.problem.read_gradient(request.g, request.radius, &units)
        self.guess.has_krylov_space = self.guess.has_krylov_space and (
            memcmp(request.g, self.last_g, n * sizeof(double)) == 0)
        copy(n, request.g, self.last_g)
        request.initial_multiplier = ldexp(
            request.initial_multiplier, -units.curvature - max(units.excess, 0))
        self.finish.factorizations, self.finish.limit = 0, request.limit

        cdef bint proven = self.attempt(request, answer)
        if not proven and self.layout != DIAGONAL and n <= LARGEST_TO_CONVERT and (
                self.finish.factorizations < request.limit):
            # Removing M loses accuracy if M is ill-conditioned, and keeping A does if A is.
            self.use(SPARSE if self.layout == DENSE else DENSE)
            proven = self.attempt(request, answer)
        answer.factorizations = self.finish.factorizations
        answer.status = (SOLVED if proven
                         else FACTORIZATION_LIMIT if answer.factorizations >= request.limit
                         else ILL_CONDITIONED)
        answer.objective = request.f + self.problem.restore_units(&answer.step, &units)
        if isnan(largest(n, answer.step.x)):
            refuse("radius", "is so large, for this M, that x overflows")
        return 0

    cdef int attempt(self, Request* request, Answer* answer) except -1 nogil:
        """Solve in the present layout, and return whether the step is certified."""
        if self.layout == DENSE:
            return self.solve_model(self.dense, request, answer)
        if self.layout == SPARSE:
            return self.solve_model(self.sparse, request, answer)
        answer.method = "diagonal"
        get_diagonal(&self.problem.H, self.r)
        self.trs.minimize(self.problem.n, self.r, self.problem.g, request.equality, 0, &answer.step)
        lagrangian_gradient(self.problem, &answer.step, self.r, self.x)
        return certify(self.problem, &answer.step, request.equality, self.r)

    cdef int solve_model(self, Model model, Request* request, Answer* answer) except -1 nogil:
        cdef Step* step = &answer.step
        cdef double* x = step.x
        model.reduce(self.problem.g, self.g)
        step.x = self.x
        if not self.route(model, request, answer):
            self.settle_for_feasible(model, request.equality, step)
        step.x = x
        model.lift(self.x, x)
        lagrangian_gradient(self.problem, step, self.r, self.x)
        zero(self.problem.A.count, step.y)
        for _ in range(2 if self.problem.A.count else 0):  # the second time removes rounding error
            copy(self.problem.n, self.r, self.x)
            add_normals(&self.problem.A, step.y, self.x)
            model.multipliers(self.x, step.y)
        return certify(self.problem, step, request.equality, self.r)

    cdef int route(self, Model model, Request* request, Answer* answer) except -1 nogil:
        """Find the model's step, and return whether there is evidence that it is the minimizer."""
        cdef Step* step = &answer.step
        self.finish.subspace.size = 0
        if model.n == model.m:
            if request.equality:
                refuse("A", "leaves only x = 0 feasible, so equality=True cannot be met")
            zero(model.n, step.x)
            step.multiplier, step.gap, step.on_boundary, step.hard_case = 0, 0, False, False
            answer.method = "only x = 0 is feasible"
            return True
        answer.method = model.method
        if self.layout == SPARSE or model.n > LARGEST_TO_DIAGONALIZE and not self.diagonalized:
            if self.guess.solve(model, self.g, request.equality, request.initial_multiplier, step):
                return True
        if not self.diagonalized and self.finish.factorizations >= request.limit:
            return False
        if self.layout == SPARSE:
            answer.method = ("TRS with banded factorizations" if self.sparse.width >= 0
                             else "TRS with sparse factorizations")
            return self.from_whole_problem(request, step)

        answer.method = "eigendecomposition"
        if not self.diagonalized:
            check_signals()
            self.finish.factorizations += 1
            self.spectrum.of_dense(model.n, model.H.rows.values, model.n, self.dense.storage())
            self.diagonalized = True
        self.spectrum.minimize(self.g, request.equality, step)
        return True

    cdef int from_whole_problem(self, Request* request, Step* step) except -1 nogil:
        cdef double multiplier
        # TRS may add a few factorizations of its own to a limit, and the finish needs one more.
        cdef int allowance = request.limit - self.finish.factorizations - 8
        if allowance > 0:
            step.multiplier = self.finish.shift
            self.finish.factorizations += solve_whole(
                self.sparse, self.g, request.equality, self.finish.low, allowance, step)
            self.finish.subspace.size = min(self.finish.subspace.size, SUBSPACE_SIZE - 3)
            if self.finish.subspace.extend(self.sparse, self.g, step.x):
                multiplier = step.multiplier
                self.finish.subspace.minimize(request.equality, step)
                step.multiplier = multiplier
                self.finish.aim(multiplier, self.finish.subspace.objective)
        self.finish.rounds = LAST_ROUNDS
        return self.finish.run(self.sparse, self.g, request.equality, False, step)

    cdef int settle_for_feasible(self, Model model, bint equality, Step* step) except -1 nogil:
        """Take the best step in the subspace so far, which is no worse than steepest descent."""
        if self.finish.subspace.size == 0:
            self.finish.reset(model)
        self.finish.subspace.size = min(self.finish.subspace.size, SUBSPACE_SIZE - 1)
        copy(model.n, self.g, self.r)
        if equality and largest(model.n, self.g) == 0:
            scatter_randomly(model.n, 0, self.r)
        model.project(self.r, step.x)
        self.finish.subspace.extend(model, self.g, step.x)
        self.finish.subspace.minimize(equality, step)
        step.gap = INFINITY
        return 0
