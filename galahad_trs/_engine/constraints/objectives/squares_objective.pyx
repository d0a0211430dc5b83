"""||Jx - b||^2 / 2, in units in which x is about 1.

The normal equations find the face quickly, but only to the square root of rounding. So they are
only its convex model. Each face is solved from J itself, and the certificate judges J too.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from galahad_trs._engine.ball.squares cimport SquaresSolver
from galahad_trs._engine.constraints.convex.convex_search cimport ConvexSearch
from galahad_trs._engine.constraints.convex.face_newton cimport Convex
from galahad_trs._engine.constraints.objectives.objective cimport (
    APPROXIMATE, INDEFINITE, Cut, Objective, Slope
)
from galahad_trs._engine.constraints.region.cuts cimport Hessian, gather
from galahad_trs._engine.constraints.region.natural_sizes cimport write_least_curvatures
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._engine.constraints.region.rays cimport Line
from galahad_trs._engine.models.reduction cimport remove_range
from galahad_trs._engine.problem cimport LAST_RESORT
from galahad_trs._engine.proof.certificate cimport GAP_TOO_WIDE, PROVEN, TOO_LONG
from galahad_trs._engine.request cimport Outcome, Request, Step, new_request, new_step
from galahad_trs._galahad.library cimport gram_matrix, qr
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.given_update cimport copy_update
from galahad_trs._linalg.jacobian cimport Jacobian, Misfit
from galahad_trs._linalg.operands cimport UPPER, OperandView, absent, borrow, read_symmetric
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport ABSENT, DENSE, OPERATOR, SPARSE, get_diagonal
from galahad_trs._linalg.vectors cimport (
    add, copy, copy_scaled, dot, dot_of_sizes, exponent_of, fill, has_zero_entry, largest,
    safe_length, scale, scale_by_power, times_power, zero
)

import sys
from types import SimpleNamespace

import numpy as np

from galahad_trs._arguments import Operand, Operator

cdef double NORMAL_RIDGE = 1e-12  # added to J'J, relative to its diagonal, to keep it definite
cdef double JACOBIAN_RTOL = 1e-12  # for an operator, if the caller gives none
cdef double EXACT_FIT = 1e-10  # a misfit below this fraction of b may be only rounding


@cython.final
cdef class SquaresObjective(Objective):
    """It works on the J, b and M that a solver for the ball has read without A. The second solver
    has read them with A, and may be the same."""

    def __cinit__(self, SquaresSolver ball, SquaresSolver with_A):
        self.ball, self.with_A, self.problem, self.prover = ball, with_A, ball.problem, ball.prover
        self.polyhedron, self.J, self.is_convex = Polyhedron(), ball.J, True
        self.convex = ConvexSearch(self.polyhedron, None)
        self.triangle, self.solver = Jacobian(), SquaresSolver()

    cdef int begin(self, Request* request) except -1 nogil:
        Objective.begin(self, request)
        self.products, self.by_products = self.ball.formed - self.J.products, self.ball.by_products
        if self.ball.is_large:
            self.rtol = request.rtol
        if self.by_products and request.rtol == 0:
            self.rtol = JACOBIAN_RTOL
        return 0

    cdef int answer_in_ball(self, Request* request, Outcome* outcome) except -1 nogil:
        cdef long long counted = self.J.products
        self.problem.set_units(self.ball.x_exponent(), 2 * self.ball.J_exponent)
        self.with_A.answer(request, outcome)
        self.request.factorizations += outcome.factorizations
        self.products += outcome.products - self.with_A.formed - (self.J.products - counted)
        return 0

    cdef double natural_size(self) except -1 nogil:
        if largest(self.J.count, self.ball.b) == 0:
            return 0
        return times_power(1, self.ball.x_exponent())

    cdef int write_natural_sizes(self, double* to) except -1 nogil:
        cdef double size = self.natural_size()
        cdef int j
        for j in range(self.problem.n):
            to[j] = size if self.J.layout == OPERATOR or self.J.lengths[j] > 0 else 0
        return 0

    cdef double pose(self, double radius, double size) except -1 nogil:
        cdef size_t n = self.problem.n, rows = self.J.count
        cdef int exponent = exponent_of(min(radius, size))
        cdef double* g = self.arena.reals(n)
        cdef Misfit misfit
        self.b, self.right = self.arena.reals(rows), self.arena.reals(rows + n)
        self.work, self.g = self.arena.reals(3 * <size_t>self.polyhedron.count), g
        self.problem.set_units(exponent, 2 * self.ball.J_exponent)
        self.radius, self.exponent = times_power(radius, -exponent), exponent + self.ball.J_exponent
        copy(rows, self.ball.b, self.b)
        scale_by_power(rows, self.ball.x_exponent() - exponent, self.b)
        zero(n, self.work)
        self.J.gradient(self.work, self.b, g, self.work + n, &misfit)
        self.faces = self.triangle.count = self.normal.version = 0
        return radius

    cdef int evaluate(self, const double* x, Slope* slope) except -1 nogil:
        cdef int n = self.problem.n
        cdef Misfit misfit
        self.J.gradient(x, self.b, slope.gradient, slope.magnitudes, &misfit)
        if self.by_products:
            fill(n, largest(n, self.g), slope.magnitudes)
        # In a small ball, the changes are far smaller than the value.
        slope.value_magnitude = min(misfit.terms * (misfit.size + ROUNDING * misfit.terms),
                                    dot_of_sizes(n, x, slope.magnitudes))
        return 0

    cdef int measure_curvature(self, const double* d, Line* line) except -1 nogil:
        self.J.multiply(d, self.right)
        line.curvature = line.curvature_magnitude = dot(self.J.count, self.right, self.right)
        return 0

    cdef int choose_units(self) except -1 nogil:
        """An unknown that J does not involve gets its unit from the rows. The ridge and the
        certificate read that from the problem's diagonal, which `finish` restores."""
        cdef const double* lengths = self.J.lengths
        cdef double* diagonal = self.problem.diagonal
        cdef int j, n = self.problem.n
        if self.polyhedron.C.count == 0 or self.J.layout == OPERATOR:
            return 0
        if has_zero_entry(n, lengths):
            for j in range(n):
                self.work[j] = lengths[j] * lengths[j]
            write_least_curvatures(self.polyhedron, self.g, self.work, self.work + n, self.scratch)
            for j in range(n):
                if lengths[j] == 0:
                    diagonal[j] = self.work[n + j]
            self.has_changed_units = True
        self.polyhedron.choose_units(diagonal)
        return 0

    cdef int form_normal_equations(self) except -1 nogil:
        cdef size_t j, n = self.problem.n
        cdef double* diagonal = self.arena.reals(n)
        self.choose_units()
        self.versions += 1
        self.normal = Convex(Hessian(&self.gram, &self.problem.M, 0, NULL), self.g, diagonal, NULL,
                             True, self.versions)
        if self.J.layout == DENSE and 0 < self.J.count and (
                n <= <size_t>max(<int>LAST_RESORT, 2 * self.J.count)):
            self.gram.layout, self.gram.is_diagonal = DENSE, False
            self.gram.rows = Rows(n, NULL, NULL, self.arena.reals(n * n))
            gram_matrix(self.J.count, n, self.J.column(0), self.gram.rows.values)
            for j in range(n):
                self.gram.rows.values[j * (n + 1)] += NORMAL_RIDGE * self.problem.diagonal[j]
        elif not (self.J.layout == SPARSE and self.read_sparse_gram_matrix()):
            self.normal.K.H = NULL
            return 0
        get_diagonal(&self.gram, diagonal)
        return 0

    cdef int read_sparse_gram_matrix(self) except -1 with gil:
        """Return False if a dense row would fill it."""
        from galahad_trs._engine.ball.gram import ridged_gram_matrix  # slow to import

        ridge = np.empty(self.problem.n)
        copy_scaled(self.problem.n, NORMAL_RIDGE, self.problem.diagonal, <double*>address(ridge))
        H = ridged_gram_matrix(self.J.for_python(), ridge)
        if H is None:
            return False
        cdef OperandView given = borrow(H)
        cdef int exponent = 0
        read_symmetric(&given, 0, "J'J", &self.gram, &exponent, self.arena, self.scratch)
        cdef size_t n = self.problem.n
        scale_by_power(n * n if self.gram.layout == DENSE else <size_t>self.gram.rows.start[n],
                       exponent, self.gram.rows.values)
        return True

    cdef int write_model(self, Convex* q) except -1 nogil:
        if self.normal.version == 0:
            self.form_normal_equations()
        if self.normal.K.H == NULL:
            return INDEFINITE
        note("Starting from the solution of the normal equations")
        q[0] = self.normal
        return APPROXIMATE

    cdef int write_majorant(self, const double* x, const Slope* slope, Convex* q) except -1 nogil:
        cdef int j
        if self.normal.version == 0:
            self.form_normal_equations()
        if self.normal.K.H == NULL:
            self.write_gradient_step(x, slope, q)
            return 0
        q[0] = self.normal
        for j in range(self.problem.n):
            self.model_g[j] = self.g[j] - NORMAL_RIDGE * self.problem.diagonal[j] * x[j]
        q.g = self.model_g
        return 0

    cdef int minimize(self, const Cut* cut, const double* base, double shift, Request* request,
                      Step* step) except? -1 nogil:
        cdef int n = self.problem.n
        cdef Outcome outcome
        cdef Misfit misfit
        cdef double rtol = 0
        if self.faces == 1 and self.J.layout == DENSE and self.J.count > 2 * n:
            self.reduce_to_triangle()
        self.faces += 1
        if request.rtol > 0:  # which came as a limit on the norm of the residual
            self.J.gradient(base, self.b, self.work, self.work + n, &misfit)
            gather(&cut.face, self.work, self.work + n)
            rtol = min(request.rtol / safe_length(cut.face.count, self.work + n), 0.5)
        if self.triangle.count > 0:
            self.load(self.triangle, self.triangle.column(n), cut, base, shift, rtol)
        else:
            self.load(self.J, self.b, cut, base, shift, rtol)
        request.unchecked, outcome.step = True, step[0]
        self.solver.answer(request, &outcome)
        self.request.factorizations += outcome.factorizations
        if self.J.layout != DENSE:
            self.products += outcome.products
        step[0] = outcome.step
        return outcome.status

    cdef int reduce_to_triangle(self) except -1 nogil:
        """A tall J needs more than one face, so cut the others from the R of [J b] = QR."""
        cdef int j, n = self.problem.n, rows = self.J.count
        self.scratch.clear()
        cdef double* W = self.scratch.reals(<size_t>rows * (n + 1))
        cdef double* R = self.arena.reals((<size_t>n + 1) * (n + 1))
        copy(<size_t>rows * n, self.J.column(0), W)
        copy(rows, self.b, W + <size_t>rows * n)
        qr(rows, n + 1, W, rows, NULL, self.scratch.reals(n + 1), self.scratch)
        zero((<size_t>n + 1) * (n + 1), R)
        for j in range(n + 1):
            copy(j + 1, W + <size_t>j * rows, R + j * (<size_t>n + 1))
        self.request.factorizations += 1
        return self.triangle.view(n + 1, n, R, self.arena)

    cdef int load(self, Jacobian J, const double* b, const Cut* cut, const double* base,
                  double shift, double rtol) except -1 nogil:
        """Give the solver the face's columns, and what the base leaves of b. The shift becomes rows
        of damping, unless M is not diagonal: a step along the sphere can do without it."""
        cdef double damping = sqrt(shift) if self.problem.M.layout == ABSENT else 0
        cdef size_t k, count = cut.face.count, rows = J.count + (count if damping > 0 else 0)
        cdef OperandView part = OperandView(DENSE, UPPER, Rows(rows, NULL, NULL, NULL), NULL)
        J.multiply(base, self.right)
        scale(J.count, -1, self.right)
        add(J.count, 1, b, self.right)
        gather(&cut.face, base, self.right + J.count)
        scale(count, -damping, self.right + J.count)
        if J.layout != DENSE:
            return self.load_large(cut, damping, rtol)
        self.scratch.clear()
        part.rows.values = self.scratch.reals(rows * count)
        for k in range(count):
            copy(J.count, J.column(cut.face.free[k]), part.rows.values + k * rows)
            if damping > 0:
                zero(count, part.rows.values + k * rows + J.count)
                part.rows.values[k * rows + J.count + k] = damping
        return self.solver.read(&part, count, self.right, &cut.M, &cut.B)

    cdef int load_large(self, const Cut* cut, double damping, double rtol) except -1 with gil:
        cdef int count = cut.face.count
        free = np.empty(count, np.intc)
        memcpy(address(free), cut.face.free, count * sizeof(int))
        if self.J.layout == OPERATOR:
            J = columns_of(self.J, free)
        else:
            J = self.J.for_python()[:, free]
            if damping > 0:
                sparse = sys.modules["scipy.sparse"]
                J = sparse.vstack([J, damping * sparse.identity(count)], "csr")
        right = np.empty(J.shape[0])
        copy(len(right), self.right, <double*>address(right))
        self.solver.load(J, right, operand_of(&cut.M, count), operand_of(&cut.B, count), rtol)
        return 0

    cdef int write_least_misfit(self, const Cut* cut, const double* x, double multiplier,
                                double* u) except -1 nogil:
        """Jx - b at the exact minimizer of the Lagrangian on the face, by an orthogonal projection.
        u has room for the rows and the unknowns."""
        cdef Cut plain = cut[0]
        cdef Request request = new_request(NULL, INFINITY)
        cdef Outcome outcome
        cdef int j, count = cut.face.count
        note("Finding the exact misfit on the face, %s", <const char*>(
            "with the multiplier as its damping" if multiplier > 0 else "without damping"))
        if count == 0:
            self.J.multiply(x, u)
            add(self.J.count, -1, self.b, u)
            return 0
        plain.M = absent()
        self.load(self.J, self.b, &plain, x, multiplier, 0)
        self.request.factorizations += 1
        if cut.B.rows.count == 0 or self.solver.is_large:
            return self.solver.write_least_misfit(u)
        request.unchecked, outcome.step = True, new_step(self.work, self.work + count)
        self.solver.answer(&request, &outcome)
        cdef size_t rows = self.solver.J.count, rank = self.solver.reduction.rank
        cdef double* columns = self.scratch.reals(rows * rank)
        for j in range(<int>rank):  # of J, on a basis of the face
            zero(count, self.work)
            self.work[j] = 1
            self.solver.reduction.expand(self.work, self.work + count)
            self.solver.J.multiply(self.work + count, columns + j * rows)
        copy_scaled(rows, -1, self.right, u)
        return remove_range(rows, rank, columns, u, self.scratch)

    cdef int submit(self, const FacePoint* point, bint wants_proof) except -1 nogil:
        self.take(point)
        if self.request.unchecked:
            return True
        if self.judge(NULL) and self.step.certified or self.rtol > 0:
            return True
        if self.prover.lagrangian.misfit <= EXACT_FIT * self.prover.lagrangian.target_size:
            zero(self.J.count, self.right)
            zero(self.polyhedron.C.count, self.step.w)
            self.step.multiplier = 0
            if self.judge(self.right) and self.step.certified:
                return True
            self.take(point)
            return self.judge(NULL)
        return self.prover.verdict.finding in (PROVEN, GAP_TOO_WIDE, TOO_LONG)

    cdef int judge(self, const double* u) except -1 nogil:
        """`step`, with this misfit for evidence, or with its own. The certificate wants a radius of
        1. The gap of a step without a multiplier does not depend on the radius, so any that holds
        it will do. Return whether it is a KKT point."""
        cdef Step* step = &self.step
        cdef int n = self.problem.n, count = self.polyhedron.count
        cdef double* lower = self.work + count
        cdef double* upper = lower + count
        cdef double unit = self.radius
        if step.multiplier == 0 and not self.request.equality:
            unit = min(unit, 2 * step.norm if step.norm > 0 else 1)
        cdef Step scaled = step[0]
        scaled.x, scaled.w = self.work, self.work + n
        self.ball.prepare_to_judge()
        self.problem.read_target(self.b, unit)
        copy_scaled(n, 1 / unit, step.x, scaled.x)
        copy_scaled(count - n, 1 / unit, step.w, scaled.w)
        copy_scaled(count, 1 / unit, self.polyhedron.lower, lower)
        copy_scaled(count, 1 / unit, self.polyhedron.upper, upper)
        if u != NULL:
            copy_scaled(self.J.count, 1 / unit, u, self.right)
            u = self.right
        self.prover.start(self.request.equality, lower, upper)
        self.prover.add_rows(&self.polyhedron.C)
        if self.rtol > 0:
            self.prover.measure(&scaled, NULL)
        else:
            self.ball.convexity.take(step.multiplier)
            self.prover.submit(&scaled, self.ball.convexity, u)
        step.certified, step.residual = scaled.certified, scaled.residual
        self.misfit = unit * self.prover.lagrangian.misfit
        scale(n, unit, step.z)
        return self.prover.verdict.finding in (PROVEN, GAP_TOO_WIDE, TOO_LONG)

    cdef double given_value(self, double change) noexcept nogil:
        cdef double misfit = times_power(self.misfit, self.exponent)
        return misfit * misfit / 2

    cdef int finish(self, Outcome* outcome) except -1 nogil:
        self.problem.set_units(self.ball.x_exponent(), 2 * self.ball.J_exponent)
        if self.has_changed_units:
            self.problem.measure_columns()
            self.has_changed_units = False
        outcome.products = self.products + self.J.products
        return 0


cdef object operand_of(const OperandView* view, int n):
    """A copy, for Python code; or None."""
    cdef size_t rows = view.rows.count
    if rows == 0:
        return None
    cdef size_t entries = view.rows.start[rows] if view.layout == SPARSE else rows * n
    values = np.empty(entries)
    copy(entries, view.rows.values, <double*>address(values))
    if view.layout != SPARSE:
        return Operand(view.layout, view.triangle, rows, values.reshape(rows, n))
    start, column = np.empty(rows + 1, np.intc), np.empty(entries, np.intc)
    memcpy(address(start), view.rows.start, (rows + 1) * sizeof(int))
    memcpy(address(column), view.rows.column, entries * sizeof(int))
    return Operand(SPARSE, view.triangle, rows, values, start, column, copy_update(view.update))


def columns_of(Jacobian J, free):
    """Some columns of an operator, as an operator."""
    def matvec(v):
        whole = np.zeros(J.n)
        whole[free] = v
        return J.product(whole, False)

    def rmatvec(u):
        return J.product(np.ascontiguousarray(u, float), True)[free]

    parts = {"matvec": matvec, "rmatvec": rmatvec, "dtype": J.given.dtype}
    return Operator(SimpleNamespace(shape=(J.count, len(free)), **parts), "J")
