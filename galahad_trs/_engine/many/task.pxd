# What the lanes and a decomposition are asked, and what they answer. There is no module to go with
# this.

from galahad_trs._engine.request cimport Outcome
from galahad_trs._galahad.library cimport SOLVED


cdef extern from "_engine/many/task.h" nogil:
    const double LARGEST_UNIT, FAR_RADIUS

    ctypedef struct Task:
        const double* H
        const double* M
        const double* A
        const double* g
        double radius
        double* x
        double* y
        double multiplier, norm, objective, residual
        bint on_boundary, hard_case, is_solved


cdef inline bint is_moderate(double unit) noexcept nogil:
    return 1 / LARGEST_UNIT <= unit <= LARGEST_UNIT


cdef inline void report_task(const Task* task, double f, Outcome* outcome) noexcept nogil:
    """Of one that is solved. This leaves the counts of work, and the method."""
    outcome.status, outcome.objective = SOLVED, f + task.objective
    outcome.step.multiplier, outcome.step.norm = task.multiplier, task.norm
    outcome.step.on_boundary, outcome.step.hard_case = task.on_boundary, task.hard_case
    outcome.step.residual, outcome.step.certified = task.residual, True
