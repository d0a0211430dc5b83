"""The routes on which TRS gets the whole problem: H is diagonal, or is made so."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport LARGEST_TO_DIAGONALIZE
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.routes.route cimport HARD_CASE_WIDTH, Route, least_multiplier, shift_above
from galahad_trs._engine.secular cimport Solution
from galahad_trs._galahad.library cimport divide_both_sides, solve_triangular
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport check_signals
from galahad_trs._linalg.bases.null_space cimport NullSpace
from galahad_trs._linalg.in_cache cimport cholesky
from galahad_trs._linalg.rounding cimport LEAST_SLACK, ROUNDING
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.symmetric cimport ABSENT, OPERATOR, write_dense
from galahad_trs._linalg.vectors cimport copy, dot, largest, length, scale


cdef extern from "_engine/many/one_lane.h" nogil:
    ctypedef struct Root:
        double multiplier, least
        bint on_boundary, is_definite

    Root solve_tridiagonal(int n, const double* diagonal, const double* subdiagonal,
                           const double* c, double size, bint equality, bint is_active, double* x,
                           double* work)

# The error of a computed eigenvalue, as a fraction of the largest: usually, and at the very most
# for each square root of the order.
USUAL_ERROR = 8 * DBL_EPSILON
WORST_ERROR = 16 * DBL_EPSILON
cdef int FEWEST_FOR_EASY_CASE = 3  # unknowns; fewer are diagonalized as quickly


cdef void report(const Solution* solution, double noise, Step* step) noexcept nogil:
    step.multiplier, step.on_boundary = solution.multiplier, solution.on_boundary
    step.hard_case = solution.on_boundary and solution.least <= (
        HARD_CASE_WIDTH * fabs(solution.multiplier) + noise)


@cython.final
cdef class Diagonal(Route):
    cdef int solve(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef Solution solution
        if not (self.problem.H.is_diagonal and self.problem.M.is_diagonal and model.m == 0):
            return False
        note("Route: H and M are diagonal, so the secular equation gives the step")
        self.secular.minimize(model.n, self.problem.diagonal, self.problem.g,
                              least_multiplier(request.equality), step.x, &solution)
        report(&solution, 0, step)
        step.method = "diagonal"
        return self.prover.by_diagonal(step)


@cython.final
cdef class Spectral(Route):
    """For orders within a range. It removes A by a basis Z of its null space, and M by a Cholesky
    factor. Its errors are small only relative to the largest eigenvalue, so it may fail to be
    certified if the unknowns have different units."""

    def __cinit__(self, problem, prover, secular, int first, int last):
        self.first, self.last, self.spectrum, self.space = first, last, Spectrum(), NullSpace()

    cdef void forget(self) noexcept nogil:
        self.decomposed = False

    cdef int decompose(self, Model model) except -1 nogil:
        cdef size_t j, n = model.n, free = n - model.m
        self.arena.clear()
        self.d = self.arena.reals(5 * n)
        self.c, self.z, self.cholesky = self.d + n, self.d + 2 * n, NULL
        self.m, self.cancelled = model.m, 0
        cdef double* H = self.spectrum.room_for(free)
        cdef double* whole
        if self.m > 0:
            whole, self.cholesky = self.arena.reals(n * n), self.arena.reals(free * free)
            self.space.find(&self.problem.basis.rows, n, NULL)
            write_dense(&self.problem.H, 1, whole)
            self.space.reduce_matrix(whole, ROUNDING, H, NULL, self.d)
            write_dense(&self.problem.M, 1, whole)
            self.space.reduce_matrix(whole, 0, self.cholesky, NULL, self.c)
            for j in range(free):
                self.cancelled = max(self.cancelled, self.d[j] / self.c[j])
        else:
            write_dense(&self.problem.H, 1, H)
            if self.problem.M.layout != ABSENT:
                self.cholesky = self.arena.reals(n * n)
                write_dense(&self.problem.M, 1, self.cholesky)
        if self.cholesky != NULL:
            if not cholesky(free, self.cholesky, free):
                return False
            divide_both_sides(free, H, self.cholesky)
        self.spectrum.reduce()
        self.decomposed = True
        return True

    cdef bint drop_null_space(self, double noise) noexcept nogil:
        """If H is semidefinite and g in its range, both to within noise, fix x = 0 on its null
        space: that gives the shortest minimizer, where rounding would send x to the boundary."""
        cdef int i, n = self.spectrum.n
        cdef double outside = 0, squares = 0, slope = length(self.problem.n, self.problem.g)
        for i in range(n):
            if self.d[i] <= noise:
                outside = max(outside, fabs(self.c[i]))
            else:
                squares += (self.c[i] / self.d[i]) ** 2
        if squares > 1 or outside > USUAL_ERROR * slope + noise * sqrt(squares):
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
        note("Route: a %s eigendecomposition, for %d unknowns",
             <const char*>("new" if fresh else "kept"), n)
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

    cdef void reduce_gradient(self) noexcept nogil:
        """To `c`, in the basis of the tridiagonal form."""
        cdef int free = self.spectrum.n
        if self.m > 0:
            self.space.reduce_vector(self.problem.g, ROUNDING, self.c)
        else:
            copy(free, self.problem.g, self.c)
        if self.cholesky != NULL:
            solve_triangular("L", "N", free, self.cholesky, free, self.c)
        self.spectrum.to_reduced_basis(self.c)

    cdef void expand_step(self, Step* step) noexcept nogil:
        """From `z`, in that basis, which this spoils."""
        cdef int free = self.spectrum.n
        self.spectrum.from_reduced_basis(self.z)
        if step.on_boundary:
            scale(free, 1 / length(free, self.z), self.z)
        if self.cholesky != NULL:
            solve_triangular("L", "T", free, self.cholesky, free, self.z)
        if self.m > 0:
            self.space.expand(self.z, step.x)
        else:
            copy(free, self.z, step.x)

    cdef double eigenvalue_error(self, double size) noexcept nogil:
        """The eigenvalues are evidence only if nothing was removed."""
        if self.cholesky != NULL:
            return INFINITY
        return WORST_ERROR * sqrt(self.problem.n) * size

    cdef int solve_easy_case(self, const Request* request, Step* step) except -1 nogil:
        cdef int n = self.spectrum.n
        cdef double size = (largest(n, self.spectrum.diagonal)
                            + 2 * largest(n, self.spectrum.subdiagonal))
        cdef double error = self.eigenvalue_error(size)
        if request.equality or error == INFINITY or n < FEWEST_FOR_EASY_CASE:
            return False
        self.reduce_gradient()
        cdef Root root = solve_tridiagonal(n, self.spectrum.diagonal, self.spectrum.subdiagonal,
                                           self.c, size, False, True, self.z, self.z + n)
        if not root.is_definite:
            return False
        step.multiplier, step.on_boundary = root.multiplier, root.on_boundary
        step.method, step.hard_case = "tridiagonal reduction", False
        cdef double objective = (dot(n, self.c, self.z) - root.multiplier) / 2
        self.expand_step(step)
        return self.prover.by_eigenvalue(step, root.least - error, objective)

    cdef int solve_any_case(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef int i, n = self.spectrum.n
        cdef Solution solution
        self.spectrum.diagonalize()
        self.reduce_gradient()
        self.spectrum.apply_rotations(self.c)
        copy(n, self.spectrum.values, self.d)
        cdef double size = max(largest(n, self.d), self.cancelled)
        cdef double lowest = self.d[self.spectrum.lowest]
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

        if error < INFINITY and self.prover.by_eigenvalue(
                step, lowest + step.multiplier - error, objective):
            return True
        if not isfinite(objective):
            return False
        request.shift = shift_above(step.multiplier, objective)
        return self.prove(model, request, step, objective, LEAST_SLACK)
