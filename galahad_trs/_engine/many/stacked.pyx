"""Solves stacked dense problems: by a shared decomposition, in lanes, and the rest one by one."""

cimport cython
from libc.math cimport isfinite
from libc.stdint cimport int64_t

from galahad_trs._engine.constraints.region.given_limits cimport are_in_order
from galahad_trs._engine.many.decomposition cimport Decomposition
from galahad_trs._engine.many.lanes cimport WIDEST_VECTOR, Lanes
from galahad_trs._engine.many.task cimport Task, report_task
from galahad_trs._engine.pipeline cimport Pipeline
from galahad_trs._engine.request cimport Outcome, Request, RowSides, Step, new_request, new_step
from galahad_trs._galahad.library cimport SOLVED
from galahad_trs._galahad.log cimport HAS_POSTCONDITIONS, ensure, follow_logger, note
from galahad_trs._galahad.runtime cimport Arena, address, check_signals
from galahad_trs._linalg.operands cimport OperandView, borrow

import numpy as np

from galahad_trs._errors import BadValue

STACKS = ("H", "M", "A", "g", "radius", "f", "lower bounds", "upper bounds", "C", "lower sides",
          "upper sides")

cdef enum:  # their places in that list
    OF_H, OF_M, OF_A, OF_G, OF_RADIUS, OF_F, OF_LOWER, OF_UPPER, OF_C, OF_BELOW, OF_ABOVE
    STACK_COUNT

cdef enum:  # the places of the flags among the fields
    ON_BOUNDARY, HARD_CASE, SUCCESS, CERTIFIED

cdef struct Choice:
    # Problem k takes the entry table[k] of a stack, or without a table, the entry k * stride.
    const int64_t* table
    size_t stride


cdef Choice read_choice(tuple stack, tuple shape, list kept) except *:
    """Of a stack that broadcasts to this shape. The table is added to `kept`."""
    count = np.prod(stack, dtype=int) if stack else 1
    if count == 1 or stack == shape:
        return Choice(NULL, count != 1)
    kept.append(np.broadcast_to(np.arange(count).reshape(stack), shape).astype(np.int64, "C"))
    return Choice(<int64_t*>address(kept[len(kept) - 1]), 0)


@cython.final
cdef class Batch:
    """Threads may run disjoint sets of problems at once. Each method leaves alone the problems that
    are solved already, and one that it cannot solve stays marked as no success."""

    cdef readonly dict fields  # of a BatchResult
    cdef public bint cancelled
    cdef list arrays
    cdef OperandView H, M, A
    cdef RowSides constraints
    cdef Choice choices[STACK_COUNT]
    cdef size_t n, m
    cdef const double* g
    cdef const double* lower
    cdef const double* upper
    cdef const double* radius
    cdef const double* f
    cdef double relax
    cdef bint equality
    cdef double* x
    cdef double* y
    cdef double* z
    cdef double* w
    cdef double* reals[4]
    cdef char* flags[4]
    cdef int64_t* factorizations

    def __cinit__(self, matrices, g, radius, f, box, constraints, dict stacks, tuple shape,
                  bint equality, double relax):
        """The matrices are (H, M, A), the box (lower, upper), and the constraints (C, lower,
        upper). Those two may be None. `stacks` has the leading axes of each of STACKS."""
        self.arrays = [matrices, g, radius, f, box, constraints]
        H, M, A = matrices
        lower, upper = box or (None, None)
        C, below, above = constraints or (None, None, None)
        self.constraints = RowSides(borrow(C), <double*>address(below), <double*>address(above))
        self.H, self.M, self.A = borrow(H), borrow(M), borrow(A)
        self.n, self.m = self.H.rows.count, self.A.rows.count
        self.g, self.radius = <double*>address(g), <double*>address(radius)
        self.f, self.equality, self.relax, self.fields = <double*>address(f), equality, relax, {}
        self.lower, self.upper = <double*>address(lower), <double*>address(upper)
        for i, name in enumerate(STACKS):
            self.choices[i] = read_choice(stacks[name], shape, self.arrays)
        self.x = <double*>self.new_field("x", (*shape, self.n), float)
        if A is not None:
            self.y = <double*>self.new_field("y", (*shape, self.m), float)
        if lower is not None:
            self.z = <double*>self.new_field("z", (*shape, self.n), float)
        if C is not None:
            self.w = <double*>self.new_field("w", (*shape, C.rows), float)
        for i, name in enumerate(["fun", "multiplier", "x_norm", "residual"]):
            self.reals[i] = <double*>self.new_field(name, shape, float)
        for i, name in enumerate(["on_boundary", "hard_case", "success", "certified"]):
            self.flags[i] = <char*>self.new_field(name, shape, bool)
        self.factorizations = <int64_t*>self.new_field("factorizations", shape, np.int64)
        follow_logger()

    cdef void* new_field(self, str name, tuple shape, dtype) except? NULL:
        self.fields[name] = np.zeros(shape, dtype)
        return address(self.fields[name])

    cdef inline size_t entry(self, int stack, size_t k) noexcept nogil:
        cdef const Choice* choice = &self.choices[stack]
        return k * choice.stride if choice.table == NULL else choice.table[k]

    cdef inline void pose(self, size_t k, Task* task) noexcept nogil:
        """Without its bounds and constraints."""
        task.H = self.H.rows.values + self.entry(OF_H, k) * self.n * self.n
        task.M = self.M.rows.values + self.entry(OF_M, k) * self.n * self.n
        task.A = self.A.rows.values + self.entry(OF_A, k) * self.m * self.n
        task.g = self.g + self.entry(OF_G, k) * self.n
        task.radius = self.radius[self.entry(OF_RADIUS, k)]
        task.x, task.y = self.x + k * self.n, self.y + k * self.m

    cdef inline void record(self, size_t k, const Outcome* outcome) noexcept nogil:
        cdef const Step* step = &outcome.step
        self.reals[0][k], self.reals[1][k] = outcome.objective, step.multiplier
        self.reals[2][k], self.reals[3][k] = step.norm, step.residual
        self.flags[ON_BOUNDARY][k] = step.on_boundary
        self.flags[HARD_CASE][k] = step.hard_case
        self.flags[SUCCESS][k] = outcome.status == SOLVED
        self.flags[CERTIFIED][k] = outcome.status == SOLVED and step.certified
        self.factorizations[k] = outcome.factorizations

    cdef inline int accept(self, size_t k, const Task* task, int factorizations) except -1 nogil:
        """Record the task if it is solved, and return whether it is."""
        cdef Outcome outcome
        cdef double f = self.f[self.entry(OF_F, k)]
        if not (task.is_solved and isfinite(f)):
            return False
        if HAS_POSTCONDITIONS:
            with gil:
                ensure(self.is_certified(task), "a step that passes the quick test is certified")
        report_task(task, f, &outcome)
        outcome.factorizations = factorizations
        self.record(k, &outcome)
        return True

    cdef bint is_certified(self, const Task* task) except -1:
        cdef Pipeline pipeline = Pipeline()
        self.read(pipeline, task)
        pipeline.read_ball()
        g, x, y = (np.array([task.g[i] for i in range(self.n)]),
                   np.array([task.x[i] for i in range(self.n)]),
                   np.array([task.y[i] for i in range(self.m)]))
        return pipeline.quadratic.certifies(g, task.radius, self.equality, x, y, task.multiplier)

    def run_shared(self, Decomposition decomposition, members):
        """Solve these problems, whose numbers are an int64 array, by the decomposition of their
        matrices. They must have no bounds or constraints."""
        cdef const int64_t* numbers = <int64_t*>address(members)
        cdef int i, solved = 0, count = len(members)
        cdef Arena arena = Arena()
        cdef Task* tasks = <Task*>arena.take(count, sizeof(Task))
        for i in range(count):
            self.pose(numbers[i], tasks + i)
        decomposition.solve_all(count, tasks)
        for i in range(count):
            solved += self.accept(numbers[i], tasks + i, 0)
        note("Route: the shared eigendecomposition has solved %d of %d problems", solved, count)

    def run_lanes(self, Py_ssize_t start, Py_ssize_t stop):
        """These problems must fit in lanes, with dense matrices, and no bounds or constraints."""
        cdef Lanes lanes = Lanes(self.n, self.m, self.M.rows.values != NULL, self.equality)
        cdef Task tasks[WIDEST_VECTOR]
        cdef size_t numbers[WIDEST_VECTOR]
        cdef long long tried = 0, solved = 0
        cdef int lane, count
        with nogil:
            while start < stop and not self.cancelled:
                count = 0
                while count < lanes.width and start < stop:
                    if not self.flags[SUCCESS][start]:
                        self.pose(start, tasks + count)
                        numbers[count], count = start, count + 1
                    start += 1
                if count > 0:
                    lanes.solve(count, tasks)
                for lane in range(count):
                    solved += self.accept(numbers[lane], tasks + lane, 1)
                tried += count
                if tried % 1024 == 0:
                    check_signals()
        note("Route: vector lanes have solved %lld of %lld problems", solved, tried)

    def run(self, Py_ssize_t start, Py_ssize_t stop):
        """Give these problems to the pipeline."""
        cdef Pipeline pipeline = Pipeline()
        cdef Task task, last
        cdef size_t tried = 0
        task.H = NULL
        while start < stop and not self.cancelled:
            try:
                with nogil:
                    while start < stop and not self.cancelled:
                        start += 1
                        if self.flags[SUCCESS][start - 1]:
                            continue
                        if tried % 16 == 0:
                            check_signals()
                        last, tried = task, tried + 1
                        self.pose(start - 1, &task)
                        if not (have_same_matrices(&task, &last) and pipeline.restart()):
                            self.read(pipeline, &task)
                        self.solve(pipeline, &task, start - 1)
            except BadValue:
                continue

    cdef void read(self, Pipeline pipeline, const Task* task) noexcept nogil:
        cdef OperandView H = self.H, M = self.M, A = self.A
        H.rows.values, M.rows.values = <double*>task.H, <double*>task.M
        A.rows.values = <double*>task.A
        pipeline.read(&H, &M, &A)

    cdef int solve(self, Pipeline pipeline, const Task* task, size_t k) except -1 nogil:
        cdef size_t n = self.n
        cdef Request request = new_request(task.g, task.radius)
        cdef Outcome outcome
        cdef Step* step = &outcome.step
        request.f, request.equality = self.f[self.entry(OF_F, k)], self.equality
        request.relax = self.relax
        step[0] = new_step(task.x, task.y)
        if self.z != NULL:
            request.lower = self.lower + self.entry(OF_LOWER, k) * n
            request.upper = self.upper + self.entry(OF_UPPER, k) * n
            step.z = self.z + k * n
            if not are_in_order(n, request.lower, request.upper):
                return 0
        cdef RowSides constraints = self.constraints
        cdef size_t rows = constraints.C.rows.count
        if rows > 0:
            constraints.C.rows.values += self.entry(OF_C, k) * rows * n
            constraints.lower += self.entry(OF_BELOW, k) * rows
            constraints.upper += self.entry(OF_ABOVE, k) * rows
            request.constraints, step.w = &constraints, self.w + k * rows
            if not are_in_order(rows, constraints.lower, constraints.upper):
                return 0
        pipeline.answer(&request, &outcome)
        self.record(k, &outcome)
        return 0


cdef inline bint have_same_matrices(const Task* first, const Task* second) noexcept nogil:
    return first.H == second.H and first.M == second.M and first.A == second.A
