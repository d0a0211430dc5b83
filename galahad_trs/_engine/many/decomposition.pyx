"""Many steps with one dense H: by its eigenvectors, and by matrix products.

The errors of the decomposition are small only relative to the largest eigenvalue. So each step is
tested against the problem's own matrices, and one that fails is left to the pipeline.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite, sqrt

cimport galahad_trs._linalg.rounding  # no-cython-lint: the test uses its constants
from galahad_trs._engine.many.task cimport FAR_RADIUS, Task, is_moderate, report_task
from galahad_trs._engine.request cimport Outcome, answer_of, new_step
from galahad_trs._engine.routes.route cimport HARD_CASE_WIDTH, least_multiplier
from galahad_trs._engine.secular cimport Secular, Solution
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.vectors cimport (
    copy, exponent_of, largest, length, power_of_two, scale, scale_each, zero
)

import numpy as np

from galahad_trs._engine.many.basis import NullBasis, dense


cdef extern from "_engine/many/one_lane.h" nogil:
    ctypedef struct Proposal:
        int n, m, equality
        const double* g
        const double* diagonal
        const double* x
        const double* y
        double multiplier
        const double* Hx
        const double* Hx_terms
        const double* Mx
        const double* Mx_terms
        const double* Ax
        const double* Ax_terms
        const double* normal
        const double* normal_terms
        double least, size, condition

    ctypedef struct Measures:
        double norm, objective, residual

    bint passes_quick_test(const Proposal* proposal, Measures* measures)

cdef object empty = np.empty, absolute = np.absolute
# The error of a computed eigenvalue, as a fraction of the largest: usually, and at the very most
# for each square root of the order.
cdef double USUAL_ERROR = 8 * DBL_EPSILON, WORST_ERROR = 16 * DBL_EPSILON


cdef double* data(array) except? NULL:
    return <double*>address(array)


cdef tuple with_magnitudes(S):
    return None if S is None else (S, absolute(S))


cdef tuple times(rows, sizes, tuple matrix):
    """The products of these rows with a matrix, and their componentwise magnitudes."""
    return rows.dot(matrix[0]), sizes.dot(matrix[1])


cdef void advance(Proposal* p) noexcept nogil:
    """To the next row of each array."""
    p.g, p.x, p.Hx, p.Hx_terms = p.g + p.n, p.x + p.n, p.Hx + p.n, p.Hx_terms + p.n
    p.Mx, p.Mx_terms = p.Mx + p.n, p.Mx_terms + p.n
    if p.m > 0:
        p.y, p.Ax, p.Ax_terms = p.y + p.m, p.Ax + p.m, p.Ax_terms + p.m
        p.normal, p.normal_terms = p.normal + p.n, p.normal_terms + p.n


@cython.final
cdef class Decomposition:
    """Of Operands that a pipeline has accepted. Threads may share it. It raises `LinAlgError` if
    the matrices are too ill-conditioned, or their units too extreme."""

    def __cinit__(self, H, M, A, bint equality):
        self.n, self.equality, self.has_A = H.rows, equality, A is not None
        with np.errstate(all="ignore"):
            region = NullBasis(self.n, M, A)
            units = region.column_scale
            H = dense(H, self.n)
            H = np.ascontiguousarray(H if M is None else H * units * units[:, None])
            size = largest(H.size, data(H))
            if not all([is_moderate(unit) for unit in (size, *units, *region.row_size)]):
                raise np.linalg.LinAlgError("the units are extreme")
            self.unit = power_of_two(exponent_of(size))
            H = H / self.unit
            B = H if region.W is None else region.W @ H @ region.W.T
            values, vectors = np.linalg.eigh(B if region.Z is None else region.Z.T @ B @ region.Z)
            self.size = absolute(values).max() if region.Z is None else np.linalg.norm(B)
            self.vectors, self.balance = region.expand(vectors), region.balance
        self.m, self.free, self.condition = len(region.row_size), len(values), region.condition
        self.error = WORST_ERROR * sqrt(self.n) * region.magnification
        self.H, self.M = with_magnitudes(H), with_magnitudes(region.M)
        self.A = with_magnitudes(region.A)
        self.arrays = values, H.diagonal().copy(), units, region.row_size
        self.values, self.diagonal = data(values), data(self.arrays[1])
        self.column_scale, self.row_size = data(units), data(region.row_size)
        note("Model: an eigendecomposition of %d unknowns, for the steps to come", self.n)

    def solve(self, g, double radius, double f):
        """An Answer, or None if the pipeline must find it."""
        cdef Task task
        cdef Outcome outcome
        x, y = empty(self.n), empty(self.m) if self.has_A else None
        task.g, task.radius, task.x, task.y = data(g), radius, data(x), data(y)
        self.solve_all(1, &task)
        if not (task.is_solved and isfinite(f)):
            note("The kept eigendecomposition gives no proven step")
            return None
        outcome.step = new_step(task.x, task.y)
        outcome.step.method, outcome.factorizations, outcome.products = "eigendecomposition", 0, 1
        report_task(&task, f, &outcome)
        return answer_of(&outcome, x, y, None)

    cdef int solve_all(self, int count, Task* tasks) except -1:
        """The matrices of the tasks are not read. Each array here has a row for each task."""
        cdef Secular secular = Secular()
        cdef Proposal p
        cdef Measures found
        cdef size_t k, n = self.n, free = self.free
        G, Z, numbers = empty((count, n)), empty((count, free)), empty(3 * count)
        cdef double* g = data(G)
        cdef double* z = data(Z)
        cdef double* multipliers = data(numbers)
        cdef double* radii = multipliers + count
        cdef double* least = radii + count
        for k in range(<size_t>count):
            radii[k] = self.read_gradient(tasks + k, g + k * n)
        C = G.dot(self.vectors)
        cdef const double* c = data(C)
        with nogil:
            for k in range(<size_t>count):
                tasks[k].is_solved = radii[k] > 0 and self.minimize(
                    secular, tasks + k, c + k * free, z + k * free, least + k)
                if not tasks[k].is_solved or tasks[k].on_boundary and radii[k] < tasks[k].radius:
                    tasks[k].is_solved, tasks[k].multiplier = False, 0
                    zero(free, z + k * free)
                multipliers[k] = tasks[k].multiplier

        X = Z.dot(self.vectors.T)
        sizes = absolute(X)
        HX = times(X, sizes, self.H)
        MX = (X, X) if self.M is None else times(X, sizes, self.M)
        p.n, p.m, p.equality, p.condition = n, self.m, self.equality, self.condition
        p.g, p.diagonal, p.x, p.y = g, self.diagonal, data(X), NULL
        p.Hx, p.Hx_terms, p.Mx, p.Mx_terms = data(HX[0]), data(HX[1]), data(MX[0]), data(MX[1])
        if self.m > 0:
            Y = (HX[0] + G + numbers[:count, None] * MX[0]).dot(self.balance)
            AX = times(X, sizes, (self.A[0].T, self.A[1].T))
            normal = times(Y, absolute(Y), self.A)
            p.y, p.Ax, p.Ax_terms = data(Y), data(AX[0]), data(AX[1])
            p.normal, p.normal_terms = data(normal[0]), data(normal[1])
        with nogil:
            for k in range(<size_t>count):
                if tasks[k].is_solved:
                    p.multiplier, p.size = multipliers[k], self.size + fabs(multipliers[k])
                    p.least = least[k] - self.error * p.size
                    tasks[k].is_solved = passes_quick_test(&p, &found)
                    tasks[k].norm, tasks[k].objective = found.norm, found.objective
                    tasks[k].residual = found.residual
                    self.restore_units(tasks + k, p.x, p.y, radii[k])
                advance(&p)
        return 0

    cdef double read_gradient(self, const Task* task, double* g) noexcept nogil:
        """Return the radius that is our unit of length, or 0 if there is none of moderate size."""
        copy(self.n, task.g, g)
        scale_each(self.n, self.column_scale, g)
        cdef double natural = largest(self.n, g) / self.unit  # NaN unless g is finite
        cdef double radius = task.radius if natural == 0 else min(task.radius, FAR_RADIUS * natural)
        if task.radius > 0 and is_moderate(radius) and natural <= FAR_RADIUS * radius:
            scale(self.n, 1 / (self.unit * radius), g)
            return radius
        zero(self.n, g)
        return 0

    cdef int minimize(self, Secular secular, Task* task, const double* c, double* z,
                      double* least) except -1 nogil:
        """In the eigenbasis. Return False if H may be singular and semidefinite, and the multiplier
        only rounding: the pipeline then looks for a short minimizer."""
        cdef Solution solution
        secular.minimize(self.free, self.values, c, least_multiplier(self.equality), z, &solution)
        if solution.on_boundary:
            scale(self.free, 1 / length(self.free, z), z)
        task.multiplier, task.on_boundary = solution.multiplier, solution.on_boundary
        task.hard_case = solution.on_boundary and solution.least <= (
            HARD_CASE_WIDTH * fabs(solution.multiplier) + USUAL_ERROR * self.size)
        least[0] = solution.least
        return self.equality or max(solution.multiplier, self.values[0]) > self.error * self.size

    cdef void restore_units(self, Task* task, const double* x, const double* y,
                            double radius) noexcept nogil:
        cdef int i
        for i in range(self.n):
            task.x[i] = x[i] * radius * self.column_scale[i]
        for i in range(self.m):
            task.y[i] = y[i] * self.unit * radius / self.row_size[i]
        task.multiplier *= self.unit
        task.norm *= radius
        task.objective *= self.unit * radius * radius
