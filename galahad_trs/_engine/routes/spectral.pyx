"""The routes on which TRS gets the whole problem: H is diagonal, or is made so."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from galahad_trs._engine.models.dense cimport find_null_space, rotate, rotate_back, start_null_space
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport LARGEST_TO_DIAGONALIZE
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.routes.route cimport (
    HARD_CASE_WIDTH, LEAST_SLACK, Route, least_multiplier, shift_above
)
from galahad_trs._engine.routes.tridiagonal cimport solve_tridiagonal
from galahad_trs._engine.secular cimport Solution
from galahad_trs._galahad.library cimport divide_both_sides, solve_triangular
from galahad_trs._galahad.runtime cimport check_signals
from galahad_trs._linalg.in_cache cimport cholesky
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.symmetric cimport ABSENT, OPERATOR, write_dense
from galahad_trs._linalg.vectors cimport copy, largest, length, scale, zero

# The error of a computed eigenvalue, as a fraction of the largest: usually, and at the very most
# for each square root of the order.
cdef double USUAL_ERROR = 8 * DBL_EPSILON, WORST_ERROR = 16 * DBL_EPSILON
cdef int FEWEST_FOR_EASY_CASE = 3  # unknowns; fewer are diagonalized as quickly


cdef inline void report(const Solution* solution, double noise, Step* step) noexcept nogil:
    step.multiplier, step.on_boundary = solution.multiplier, solution.on_boundary
    step.hard_case = solution.on_boundary and solution.least <= (
        HARD_CASE_WIDTH * fabs(solution.multiplier) + noise)


@cython.final
cdef class Diagonal(Route):
    cdef int solve(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef Solution solution
        if not (self.problem.H.is_diagonal and self.problem.M.is_diagonal and model.m == 0):
            return False
        self.secular.minimize(model.n, self.problem.diagonal, self.problem.g,
                              least_multiplier(request.equality), step.x, &solution)
        report(&solution, 0, step)
        step.method = "diagonal"
        zero(self.problem.A.count, step.y)
        return self.certificate.by_eigenvalue(step, request.equality, solution.least)


@cython.final
cdef class Spectral(Route):
    """For orders within a range. It removes M by its Cholesky factor and A by a basis of its null
    space. Its errors are small only relative to the largest eigenvalue, so it may fail to be
    certified if the unknowns have different units."""

    def __cinit__(self, problem, certificate, secular, int first, int last):
        self.first, self.last, self.spectrum = first, last, Spectrum()

    cdef void forget(self) noexcept nogil:
        self.decomposed = False

    cdef int decompose(self, Model model) except -1 nogil:
        cdef size_t j, n = model.n, m = model.m
        self.arena.clear()
        self.d = self.arena.reals(5 * n)
        self.c, self.z, self.cholesky, self.space.m = self.d + n, self.d + 2 * n, NULL, 0
        cdef double* reduced = self.spectrum.room_for(n - m)
        cdef double* H = self.arena.reals(n * n) if m > 0 else reduced
        write_dense(&self.problem.H, 1, H)
        if self.problem.M.layout != ABSENT:
            self.cholesky = self.arena.reals(n * n)
            write_dense(&self.problem.M, 1, self.cholesky)
            if not cholesky(n, self.cholesky, n):
                return False
            divide_both_sides(n, H, self.cholesky)
        if m > 0:
            start_null_space(&self.space, &model.basis.rows, n, self.arena)
            if self.cholesky != NULL:
                for j in range(m):
                    solve_triangular("L", "N", n, self.cholesky, n, self.space.qr + j * n)
            find_null_space(&self.space, H)
            for j in range(m, n):
                copy(n - j, H + j * (n + 1), reduced + (j - m) * (n - m + 1))
        self.spectrum.reduce()
        self.decomposed = True
        return True

    cdef bint drop_null_space(self, double noise) noexcept nogil:
        """If H is semidefinite and g in its range, both to within noise, fix x = 0 on its null
        space: that gives the shortest minimizer, where rounding would send x to the boundary."""
        cdef int i, n = self.spectrum.n
        cdef double outside = 0, squares = 0
        for i in range(n):
            if self.d[i] <= noise:
                outside = max(outside, fabs(self.c[i]))
            else:
                squares += (self.c[i] / self.d[i]) ** 2
        if squares > 1 or outside > USUAL_ERROR * length(n, self.c) + noise * sqrt(squares):
            return False
        for i in range(n):
            if self.d[i] <= noise:
                self.d[i], self.c[i] = 1, 0
        return True

    cdef int solve(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef int n = model.n
        cdef bint fresh = not self.decomposed
        if self.problem.H.layout == OPERATOR or not self.first <= n <= self.last:
            return False
        if fresh:
            if n > LARGEST_TO_DIAGONALIZE:
                check_signals()
            if request.factorizations >= request.most_factorizations or not self.decompose(model):
                return False

        # A factorization that checks the step counts as one with the eigendecomposition.
        cdef int before = request.factorizations
        cdef bint proven = self.solve_easy_case(request, step) or self.solve_any_case(
            model, request, step)
        request.factorizations = max(request.factorizations, before + fresh)
        return proven

    cdef void reduce_gradient(self, double* x) noexcept nogil:
        """To `c`, in the basis of the tridiagonal form. This spoils x."""
        cdef int n = self.problem.n, m = self.space.m
        copy(n, self.problem.g, x)
        if self.cholesky != NULL:
            solve_triangular("L", "N", n, self.cholesky, n, x)
        rotate(&self.space, x)
        copy(n - m, x + m, self.c)
        self.spectrum.to_reduced_basis(self.c)

    cdef void expand_step(self, Step* step) noexcept nogil:
        """From `z`, in that basis."""
        cdef int n = self.problem.n, m = self.space.m
        cdef double* x = step.x
        zero(m, x)
        copy(n - m, self.z, x + m)
        self.spectrum.from_reduced_basis(x + m)
        if step.on_boundary:
            scale(n, 1 / length(n, x), x)
        rotate_back(&self.space, x)
        if self.cholesky != NULL:
            solve_triangular("L", "T", n, self.cholesky, n, x)
        zero(self.problem.A.count, step.y)

    cdef double eigenvalue_error(self, double size) noexcept nogil:
        """The eigenvalues are evidence only if nothing was removed."""
        if self.space.m > 0 or self.cholesky != NULL:
            return INFINITY
        return WORST_ERROR * sqrt(self.problem.n) * size

    cdef int solve_easy_case(self, const Request* request, Step* step) except -1 nogil:
        cdef int n = self.spectrum.n
        cdef Solution solution
        cdef double size = (largest(n, self.spectrum.diagonal)
                            + 2 * largest(n, self.spectrum.subdiagonal))
        cdef double error = self.eigenvalue_error(size)
        if request.equality or error == INFINITY or n < FEWEST_FOR_EASY_CASE:
            return False
        self.reduce_gradient(step.x)
        if not solve_tridiagonal(n, self.spectrum.diagonal, self.spectrum.subdiagonal, self.c,
                                 self.z, self.z + n, &solution):
            return False
        step.multiplier, step.on_boundary = solution.multiplier, solution.on_boundary
        step.method, step.hard_case = "tridiagonal reduction", False
        self.expand_step(step)
        return self.certificate.by_eigenvalue(step, False, solution.least - error)

    cdef int solve_any_case(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef int i, n = self.spectrum.n
        cdef Solution solution
        self.spectrum.diagonalize()
        self.reduce_gradient(step.x)
        self.spectrum.apply_rotations(self.c)
        copy(n, self.spectrum.values, self.d)
        cdef double size = largest(n, self.d), lowest = self.d[self.spectrum.lowest]
        if not request.equality and fabs(lowest) <= USUAL_ERROR * size:
            self.drop_null_space(USUAL_ERROR * size)
        self.secular.minimize(n, self.d, self.c, least_multiplier(request.equality), self.z,
                              &solution)
        report(&solution, USUAL_ERROR * size, step)
        step.method = "eigendecomposition"
        cdef double objective = 0, error = self.eigenvalue_error(size)
        for i in range(n):
            objective += self.z[i] * (self.c[i] + self.d[i] * self.z[i] / 2)
        self.spectrum.undo_rotations(self.z)
        self.expand_step(step)

        if error < INFINITY and self.certificate.by_eigenvalue(
                step, request.equality, lowest + step.multiplier - error):
            return True
        if not isfinite(objective):
            return False
        request.shift = shift_above(step.multiplier, objective)
        return self.prove(model, request, step, objective, LEAST_SLACK)
