"""The one way into the engine: matrices and a Request in, a step out."""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, isfinite, isnan

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.ball.squares cimport SquaresSolver
from galahad_trs._engine.constraints.constrained cimport ConstrainedSolver
from galahad_trs._engine.constraints.objectives.quadratic_objective cimport QuadraticObjective
from galahad_trs._engine.constraints.objectives.squares_objective cimport SquaresObjective
from galahad_trs._engine.constraints.region.given_limits cimport is_within
from galahad_trs._engine.constraints.relaxation cimport Relaxation
from galahad_trs._engine.request cimport (
    Outcome, Request, RowSides, Step, answer_of, new_request, new_step, refuse_radius
)
from galahad_trs._galahad.library cimport SOLVED
from galahad_trs._galahad.log cimport HAS_POSTCONDITIONS, ensure, follow_logger, note
from galahad_trs._galahad.runtime cimport address, refuse
from galahad_trs._linalg.operands cimport WHOLE, OperandView, absent, borrow
from galahad_trs._linalg.symmetric cimport ABSENT, DENSE, DIAGONAL, OPERATOR
from galahad_trs._linalg.vectors cimport largest

import numpy as np

from galahad_trs import _arguments
from galahad_trs._engine.limits import LARGEST_TO_FORM, LARGEST_TO_FORM_FOR_ROWS
from galahad_trs._engine.preconditioner import as_operator
from galahad_trs._errors import NotSymmetric
from galahad_trs._galahad import blas

cdef object empty = np.empty
# Making a pipeline costs more than a small solve, and fresh memory as much as a QR factorization
# of so many entries. So small solves borrow an idle one.
cdef int LARGEST_TO_RECYCLE = 400
cdef double MOST_ENTRIES_TO_RECYCLE = 300_000
cdef int VECTORS_AS_ROWS = 4  # the rows of A whose copies take as much memory as a solve's vectors
cdef list idle = []


cpdef Pipeline borrow_pipeline():
    """Loading it makes it forget its last problem."""
    follow_logger()
    try:
        return idle.pop()
    except IndexError:
        return Pipeline()


cpdef void give_back(Pipeline pipeline):
    if pipeline.is_loaded and pipeline.is_small:
        pipeline.matrices = pipeline.formed = pipeline.squares_given = None
        pipeline.is_loaded = False
        idle.append(pipeline)


cdef bint has_small_factor(const OperandView* H, const OperandView* M, int rows) noexcept nogil:
    """With so many rows in A."""
    cdef double n = H.rows.count
    if H.layout == DIAGONAL and M.layout in (ABSENT, DIAGONAL) and H.update == M.update == NULL:
        return n * (rows + VECTORS_AS_ROWS) <= MOST_ENTRIES_TO_RECYCLE
    return rows <= n <= LARGEST_TO_RECYCLE and H.layout != OPERATOR


cdef int check_outcome(int n, const Request* request, const Outcome* outcome) except -1 nogil:
    cdef const Step* step = &outcome.step
    ensure(not isnan(largest(n, step.x)), "x is finite")
    ensure(request.equality or step.multiplier >= 0, "the multiplier is not negative")
    ensure(request.lower == NULL or is_within(n, request.lower, request.upper, step.x),
           "x is within its bounds")
    return ensure(not step.certified or step.norm <= request.radius * (1 + 1e-6),
                  "a certified x is in the region")


@cython.final
cdef class Pipeline:
    """Holds one problem's matrices, and what solves have learnt of them. It refers to the arrays
    that it was given, and is not for two threads at once. Errors call H by `name`."""

    def __cinit__(self, str name="H"):
        blas.bind()
        follow_logger()
        self.name, self.parts = name, []

    cdef int make_solver(self, bint is_squares) except -1 with gil:
        if is_squares and self.squares is None:
            self.squares = SquaresSolver()
        if not is_squares and self.quadratic is None:
            self.quadratic = QuadraticSolver(self.name)
        return 0

    def load(self, H, M, A, bint keep_analysis=True):
        """Read Operands whose shapes agree; M and A may be None. If they are refused, the last
        ones stay."""
        if M is not None and M[0] == OPERATOR:
            if A is not None:
                refuse("M_inverse", "cannot be used together with A")
            if H[0] != OPERATOR:
                H = _arguments.Operand(OPERATOR, WHOLE, H[2], as_operator(H, self.name))
        self.make_solver(False)
        self.is_loaded = self.is_squares = False
        self.quadratic.load(H, M, A, keep_analysis)
        cdef OperandView h = borrow(H), m = borrow(M), a = borrow(A)
        self.refer_to(&h, &m, &a, keep_analysis)
        self.matrices, self.formed, self.has_A = (H, M, A), None, A is not None
        self.is_ball_read = True

    def forget_operator(self):
        """Its values may have changed. The work on M and A stays, unless it had been formed."""
        if self.formed is not None:
            self.load(*self.matrices)
        self.quadratic.forget_operator()
        self.are_limits_read = False

    cdef void refer_to(self, const OperandView* H, const OperandView* M, const OperandView* A,
                       bint keep_analysis) noexcept nogil:
        self.H, self.M, self.A, self.keeps_analysis = H[0], M[0], A[0], keep_analysis
        self.n, self.rows, self.is_loaded, self.is_squares = H.rows.count, A.rows.count, True, False
        self.by_products = self.is_operator = H.layout == OPERATOR
        self.is_ball_read = self.are_limits_read = False
        self.is_small = has_small_factor(H, M, self.rows)

    def load_squares(self, J, b, M, A, double rtol, bint is_ball=False):
        """The arguments are those of `SquaresSolver.load`."""
        self.make_solver(True)
        self.matrices, self.is_loaded, self.is_squares = (None, M, A), False, True
        self.squares.load(J, b, M, A, rtol, is_ball)
        self.n, self.has_A, self.is_loaded = self.squares.n, A is not None, True
        self.M, self.A, self.squares_given = absent(), borrow(A), (J, b, M, None, rtol)
        self.rows, self.are_limits_read, self.keeps_analysis = self.A.rows.count, False, False
        self.by_products, self.is_operator = self.squares.by_products, False
        cdef double height = len(b) + self.n * (M is not None or self.has_A)
        self.is_small = not self.squares.is_large and height * self.n <= MOST_ENTRIES_TO_RECYCLE

    cdef void read(self, const OperandView* H, const OperandView* M,
                   const OperandView* A) noexcept nogil:
        """As `load`, for native code with dense matrices. The solver that needs them reads them."""
        self.refer_to(H, M, A, False)

    cdef bint restart(self) noexcept nogil:
        """Make the next solve give the same bits as if the matrices had been read again. Return
        False if they must be."""
        return self.is_loaded and (not self.is_ball_read or self.quadratic.restart())

    cdef int read_ball(self) except -1 nogil:
        if not self.is_ball_read:
            if self.quadratic is None:
                self.make_solver(False)
            self.quadratic.read(&self.H, &self.M, &self.A, False)
            self.is_ball_read = True
        return 0

    cdef int read_squares(self, const OperandView* J, int n, const double* b) except -1 nogil:
        """As `load_squares`, for native code with a dense J, and no M or A."""
        cdef OperandView none = absent()
        if self.squares is None:
            self.make_solver(True)
        self.is_loaded = self.by_products = self.are_limits_read = self.keeps_analysis = False
        self.M = self.A = none
        self.squares.read(J, n, b, &none, &none)
        self.n, self.rows, self.is_loaded, self.is_squares = n, 0, True, True
        self.is_small = <double>J.rows.count * n <= MOST_ENTRIES_TO_RECYCLE
        return 0

    def solve(self, g, double radius, double f=0, bint equality=False, box=None, double rtol=0,
              double initial_multiplier=NAN, int most_factorizations=INT_MAX,
              int budget=INT_MAX, int most_products=INT_MAX, int most_rounds=INT_MAX,
              bint is_local=False, bint unchecked=False, constraints=None,
              double relax=0):
        """Return an Answer. The arguments are those of a Request; g is None for least squares."""
        cdef Request request = new_request(<double*>address(g), radius)
        cdef Outcome outcome
        cdef RowSides sides
        cdef int formed = 0
        follow_logger()
        request.f, request.equality, request.rtol = f, equality, rtol
        request.guess, request.is_local, request.unchecked = initial_multiplier, is_local, unchecked
        request.most_factorizations, request.most_products = most_factorizations, most_products
        request.most_rounds, request.budget, request.relax = most_rounds, budget, relax
        if not self.is_loaded and not self.is_squares:
            self.load(*self.matrices)
        if budget < INT_MAX:
            request.most_factorizations = 0
            if box is not None or constraints is not None:
                refuse("max_products", "cannot be used together with bounds or constraints")
            if self.has_A and budget < 2:
                refuse("max_products", "must be at least 2 with A")

        x, y, z, w = empty(self.n), empty(self.rows) if self.has_A else None, None, None
        outcome.step = new_step(<double*>address(x), <double*>address(y))
        if box is not None:
            z = empty(self.n)
            request.lower, request.upper = <double*>address(box[0]), <double*>address(box[1])
            outcome.step.z = <double*>address(z)
        if constraints is not None:
            C = constraints.C  # which may own converted indices, so it must outlast the solve
            sides = RowSides(borrow(C), <double*>address(constraints.lower),
                             <double*>address(constraints.upper))
            w = empty(sides.C.rows.count)
            request.constraints, outcome.step.w = &sides, <double*>address(w)
        if self.is_operator and self.by_products:
            if constraints is not None and constraints.has_inequalities():
                formed = self.form_operator(LARGEST_TO_FORM_FOR_ROWS)
            elif not rtol and request.most_factorizations:
                formed = self.form_operator(LARGEST_TO_FORM)
        self.is_loaded = False  # in case the solve is cut short
        with nogil:
            self.answer(&request, &outcome)
        self.is_loaded = True
        if self.is_operator and not self.by_products:
            outcome.products = formed
        return answer_of(&outcome, x, y, z, w)

    cdef int form_operator(self, int largest_to_form) except -1:
        """Load it as a matrix if it is small, and return the number of products."""
        H, M, A = self.matrices
        if self.n > largest_to_form or M is not None and M[0] == OPERATOR:
            return 0
        note("The operator is small, so it is formed by %d products", self.n)
        formed = _arguments.Operand(DENSE, WHOLE, self.n, H.values.formed().T)
        self.is_loaded = False
        try:
            self.quadratic.load(formed, M, A, True)
        except NotSymmetric:  # whose advice is for matrices
            raise NotSymmetric(self.name) from None
        self.formed, self.H = formed, borrow(formed)
        self.by_products = self.are_limits_read = False
        return self.n

    cdef int answer(self, Request* request, Outcome* outcome) except -1 nogil:
        """With bounds, the step needs room for z."""
        if not isfinite(request.f):
            refuse("f", "must be finite")
        if request.radius == INFINITY and request.equality:
            refuse("radius", "must be finite when equality=True")
        if not request.radius > 0:
            refuse("radius", "must be positive")
        self.find(request, outcome)
        return refuse_radius(outcome.status, request.lower != NULL or request.constraints != NULL)

    cdef int find(self, Request* request, Outcome* outcome) except -1 nogil:
        """As `answer`, for a caller who has chosen the radius, and reads the status."""
        if request.lower != NULL or request.constraints != NULL:
            self.answer_within_limits(request, outcome)
        elif self.is_squares:
            self.squares.answer(request, outcome)
        else:
            self.read_ball()
            self.quadratic.answer(request, outcome)
        if HAS_POSTCONDITIONS and outcome.status == SOLVED:
            check_outcome(self.n, request, outcome)
        return 0

    cdef int answer_within_limits(self, Request* request, Outcome* outcome) except -1 nogil:
        cdef int kind = 2 * self.is_squares + (self.rows > 0)
        if self.M.layout == OPERATOR:
            refuse("M_inverse", "cannot be used together with bounds or constraints")
        if not self.is_squares:
            self.read_ball()
        if self.constrained[kind] == NULL:
            self.make_constrained(kind)
        if not self.are_limits_read:
            self.read_without_A()
            if not self.keeps_analysis or self.has_scaled_rows or self.rows > 0 or (
                    self.M.layout != ABSENT):
                (<ConstrainedSolver>self.constrained[kind]).limits.forget_rows()
            self.are_limits_read, self.has_scaled_rows = True, self.M.layout != ABSENT
        if request.constraints != NULL:
            self.is_small &= max(self.n, request.constraints.C.rows.count) <= LARGEST_TO_RECYCLE
        (<ConstrainedSolver>self.constrained[kind]).read(&self.A, request, self.keeps_analysis)
        if request.relax == 0 or request.constraints == NULL:
            return (<ConstrainedSolver>self.constrained[kind]).answer(outcome)
        if self.relaxations[kind] == NULL:
            with gil:
                self.parts.append(Relaxation(<ConstrainedSolver>self.constrained[kind]))
                self.relaxations[kind] = <void*>self.parts[len(self.parts) - 1]
        return (<Relaxation>self.relaxations[kind]).answer(outcome)

    cdef int make_constrained(self, int kind) except -1 with gil:
        """Among limits, the rows of A are rows like any other, so the objective goes without."""
        if self.is_squares:
            if self.rows > 0:
                self.squares_without_A = SquaresSolver()
            objective = SquaresObjective(
                self.squares_without_A if self.rows > 0 else self.squares, self.squares)
        else:
            if self.rows > 0:
                self.quadratic_without_A = QuadraticSolver(self.name)
            objective = QuadraticObjective(
                self.quadratic_without_A if self.rows > 0 else self.quadratic, self.quadratic)
        solver = ConstrainedSolver(objective)
        self.parts.append(solver)
        self.constrained[kind] = <void*>solver
        return 0

    cdef int read_without_A(self) except -1 nogil:
        cdef OperandView none = absent()
        if self.rows == 0:
            return 0
        if self.is_squares:
            with gil:
                self.squares_without_A.load(*self.squares_given)
            return 0
        self.quadratic_without_A.read(&self.H, &self.M, &none, self.keeps_analysis)
        if self.H.layout == OPERATOR:
            with gil:
                self.quadratic_without_A.set_operator(self.matrices[0].values)
        return 0
