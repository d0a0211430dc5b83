"""Loops the pipeline over stacked dense problems."""

cimport cython
from libc.stdint cimport int64_t

from galahad_trs._engine.pipeline cimport Answer, Pipeline, new_request
from galahad_trs._engine.problem cimport Request, Step
from galahad_trs._galahad.library cimport SOLVED
from galahad_trs._galahad.runtime cimport address, check_signals
from galahad_trs._linalg.matrices cimport Operand, borrow

import numpy as np

from galahad_trs._errors import BadValue


@cython.final
cdef class Batch:
    """Threads may run disjoint ranges at once."""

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
        cdef Pipeline pipeline = Pipeline("H")
        while start < stop and not self.cancelled:
            try:
                with nogil:
                    while start < stop and not self.cancelled:
                        if start % 16 == 0:
                            check_signals()
                        start += 1
                        self.solve(pipeline, start - 1)
            except BadValue:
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
