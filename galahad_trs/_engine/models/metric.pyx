"""Solves with M, on the null space of A or on the whole space. That is also how to project."""

cimport cython
from libc.float cimport DBL_EPSILON

from galahad_trs._engine.models.dense cimport DenseModel
from galahad_trs._engine.models.model cimport METRIC, Model
from galahad_trs._engine.models.sparse cimport SparseModel
from galahad_trs._engine.problem cimport LAST_RESORT, Problem, is_cheaper_formed
from galahad_trs._engine.request cimport Step, new_step
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, refuse
from galahad_trs._linalg.low_rank cimport rank_of
from galahad_trs._linalg.operands cimport OperandView
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING
from galahad_trs._linalg.rows cimport add_row
from galahad_trs._linalg.symmetric cimport ABSENT, DENSE, OPERATOR, multiply
from galahad_trs._linalg.vectors cimport add, copy, times_power, zero

# M is singular if it does not stay definite when its unit diagonal is lowered this much.
cdef double SINGULAR = 32 * DBL_EPSILON


@cython.final
cdef class Metric:
    def __cinit__(self, Problem problem):
        self.problem = problem
        self.dense = DenseModel(problem, METRIC, False)
        self.dense_with_A = DenseModel(problem, METRIC, True)
        self.sparse = SparseModel(problem, METRIC, False, None)
        self.sparse_with_A = SparseModel(problem, METRIC, True, None)

    cdef int setup(self, bint keep_analysis) except -1 nogil:
        """Check the problem's present M."""
        self.plain = self.with_A = NULL
        if not keep_analysis:
            self.sparse.discard_analysis()
            self.sparse_with_A.discard_analysis()
        if self.problem.M.layout in (ABSENT, OPERATOR):
            return 0
        if not self.is_dense() and self.take_if_definite(self.sparse):
            return 0
        # The sparse factor of an indefinite base may have been too inaccurate to tell.
        cdef bint is_unsure = self.problem.M.update != NULL and self.problem.n <= LAST_RESORT
        if (self.is_dense() or is_unsure) and self.take_if_definite(self.dense):
            return 0
        return refuse("M", "must be positive definite, but is indefinite or singular")

    cdef bint is_dense(self) noexcept nogil:
        return self.problem.M.layout == DENSE or is_cheaper_formed(
            self.problem.n, rank_of(self.problem.M.update))

    cdef int take_if_definite(self, Model model) except -1 nogil:
        self.plain = <void*>model
        model.setup()
        return model.factorize(1, -SINGULAR)

    cdef void* model(self, bint constrained) except? NULL nogil:
        """The factorized Model to solve with, or NULL for the identity or an operator."""
        cdef void* model = (<void*>self.dense_with_A if self.is_dense()
                            else <void*>self.sparse_with_A)
        if not constrained or self.problem.A.count == 0:
            return self.plain
        if self.with_A == NULL:
            (<Model>model).setup()
            if not (<Model>model).factorize(1, 0):
                note("The rows are nearly dependent, so they get a dense basis of their null space")
                model = <void*>self.dense_with_A
                self.dense_with_A.setup()
                if self.problem.n > LAST_RESORT or not self.dense_with_A.factorize(1, 0):
                    refuse("A", "has rows so nearly dependent that its rank is uncertain")
            self.with_A = model
        return self.with_A

    cdef double time(self, bint constrained) except -1 nogil:
        """Of `divide`, in nanoseconds."""
        cdef void* model = self.model(constrained)
        return 0 if model == NULL else (<Model>model).solve_time

    cdef int divide(self, bint constrained, double* r, double* z, double* y=NULL) except -1 nogil:
        """Solve Mz = r. If constrained, Az = 0: for that, add some A'w to r, and w to y."""
        cdef void* model = self.model(constrained)
        if self.problem.M.layout == OPERATOR:
            return self.problem.divide_by_M(r, z)
        if model == NULL:
            copy(self.problem.n, r, z)
            return 0
        return (<Model>model).remove_normals(r, z, y, NULL)

    cdef int project(self, double* r, double* z, double* y) except -1 nogil:
        """As `divide` with constraints, for an r that may be mostly a combination of their rows.
        This writes y, and overwrites the problem's g."""
        if self.problem.A.count > 0:
            copy(self.problem.n, r, self.problem.g)
            self.gradient(True, r, y)
        return self.divide(True, r, z, y)

    cdef int gradient(self, bint constrained, double* g, double* y) except -1 nogil:
        """Write the gradient plus A'y, for a y that leaves little of it outside the null space."""
        cdef void* model
        zero(self.problem.A.count, y)
        copy(self.problem.n, self.problem.g, g)
        if constrained and self.problem.A.count > 0:
            model = self.model(True)
            (<Model>model).reduce_gradient(NULL)
            copy(self.problem.n, (<Model>model).g, g)
            copy(self.problem.A.count, (<Model>model).y, y)
        return 0


@cython.final
cdef class Projector:
    """A Metric in the caller's units. It solves Mx = w + A'y with Ax = 0, or with Ax = b."""

    def __cinit__(self):
        self.problem, self.arena = Problem(), Arena()
        self.metric = Metric(self.problem)

    cdef int read(self, int n, const OperandView* M, const OperandView* A) except -1 nogil:
        self.arena.clear()
        self.work = self.arena.reals(2 * <size_t>n + A.rows.count)
        self.problem.read_region(n, 0, M, A)
        return self.metric.setup(False)

    cdef int solve_with_sides(self, const double* w, const double* b, double* x,
                              double* y) except -1 nogil:
        """The rows that depend on others are ignored."""
        cdef int i, n = self.problem.n
        cdef double* d = self.work
        cdef double* sides = d + n
        cdef Step step = new_step(x, y)
        self.problem.read_force(w)
        zero(n, x)
        zero(self.problem.A.count, y)
        if self.problem.rank() > 0:
            for i in range(self.problem.A.count):
                sides[i] = self.problem.scaled_side(b[i], self.problem.row_exponent[i])
                sides[i] /= self.problem.row_length[i]
            (<Model>self.metric.model(True)).solve_rows(sides, x)
            multiply(&self.problem.M, x, d)
            add(n, -1, d, self.problem.g)
        self.metric.divide(True, self.problem.g, d, y)
        add(n, 1, d, x)
        self.problem.restore_units(&step, True, False)
        return 0

    cdef void write_dependence(self, int row, double* y) noexcept nogil:
        """The combination of this dependent row and the independent ones that vanishes."""
        cdef int i, n = self.problem.n
        zero(n, self.work)
        zero(self.problem.A.count, y)
        add_row(&self.problem.A, row, 1, self.work)
        self.problem.basis.balance(self.work, ELIMINATION_ROUNDING, self.work + n, y)
        y[row] += 1
        for i in range(self.problem.A.count):
            y[i] = times_power(y[i] / self.problem.row_length[i], -self.problem.row_exponent[i])
