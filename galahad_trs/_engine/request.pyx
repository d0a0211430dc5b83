"""What every solver in the engine is asked, and what it answers."""

from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN

from galahad_trs._galahad.runtime cimport UNBOUNDED, refuse

import sys

from galahad_trs._engine.answer import Answer


cdef Request new_request(const double* g, double radius) noexcept nogil:
    return Request(
        g=g, radius=radius, f=0, equality=False, lower=NULL, upper=NULL, constraints=NULL,
        relax=0, rtol=0, guess=NAN,
        most_factorizations=INT_MAX, most_products=INT_MAX, most_rounds=INT_MAX,
        budget=INT_MAX, is_local=False, unchecked=False, gradient=0, last_product=0,
        factorizations=0, shift=NAN, indefinite=-INFINITY, increment=0)


cdef Step new_step(double* x, double* y) noexcept nogil:
    return Step(x, y, NULL, NULL, 0, False, False, False, "", 0, 0, 0, 0, 0)


# Copying a dictionary is faster than filling a new one.
cdef dict NO_FIELDS = dict.fromkeys(map(sys.intern, """x y fun multiplier x_norm on_boundary
    hard_case factorizations residual method certified products z""".split()))


cdef dict fields_of(const Outcome* outcome, x, y, z, w=None):
    """Those of a Result."""
    cdef const Step* step = &outcome.step
    cdef dict fields = NO_FIELDS.copy()
    fields["x"], fields["y"], fields["z"] = x, y, z
    fields["fun"], fields["multiplier"] = outcome.objective, step.multiplier
    fields["x_norm"], fields["residual"] = step.norm, step.residual
    fields["on_boundary"], fields["hard_case"] = step.on_boundary, step.hard_case
    fields["factorizations"], fields["products"] = outcome.factorizations, outcome.products
    fields["method"], fields["certified"] = step.method.decode(), step.certified
    if w is not None:
        fields["w"] = w
    return fields


cdef object answer_of(const Outcome* outcome, x, y, z, w=None):
    cdef dict fields = fields_of(outcome, x, y, z, w)
    fields["status"] = outcome.status
    answer = object.__new__(Answer)  # __init__ takes as long as a small solve
    answer.__dict__ = fields
    return answer


cdef int refuse_radius(int status, bint has_bounds) except -1 nogil:
    """Raise if the status is one for which the radius is to blame."""
    if status == RADIUS_TOO_SMALL:
        refuse("radius", "is too small, relative to b and J, to be distinguished from zero")
    if status == RADIUS_TOO_LARGE:
        refuse("radius", "is so large, for this problem, that x overflows")
    if status == UNBOUNDED_BELOW and has_bounds:
        refuse("radius", "must be finite here: the problem is unbounded below, even within its "
                         "bounds and constraints", UNBOUNDED)
    if status == UNBOUNDED_BELOW:
        refuse("radius", "must be positive and finite here: the problem is unbounded below, since "
                         "H is indefinite, or singular with g outside its range", UNBOUNDED)
    return 0
