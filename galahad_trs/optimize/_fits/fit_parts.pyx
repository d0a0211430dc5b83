"""Thin wrappers, so that tests can run one part of a fit alone. Nothing else uses them."""

from galahad_trs._engine.pipeline cimport Pipeline
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.vectors cimport copy
from galahad_trs.optimize._fits.convergence cimport (
    CONVERGED, IMPROVABLE, UNDECIDED, Uncertainty, judge_point
)
from galahad_trs.optimize._fits.gauss_newton cimport GaussNewton
from galahad_trs.optimize._fits.scales cimport AUTOMATIC, Scales
from galahad_trs.optimize._loop cimport Iterate, array_of

import numpy as np

cdef dict FINDINGS = {IMPROVABLE: "improvable", UNDECIDED: "undecided", CONVERGED: "converged"}


cdef GaussNewton model_at(x, r, J):
    cdef GaussNewton model = GaussNewton()
    columns = np.ascontiguousarray(J.T)
    model.pipeline = Pipeline()
    model.prepare(len(x), len(r), J.size)
    model.cost(<double*>address(r), NULL)
    copy(J.size, <double*>address(columns), model.room_for_jacobian())
    model.weigh(<double*>address(x), False)
    model.adopt_latest(<double*>address(x))
    return model


def judge(x, r, J, double noise=0, double column_error=1e-15, lower=None, upper=None):
    """The finding of the test of convergence, for float64 arrays."""
    g, errors, work = J.T @ r, np.full(len(x), column_error), np.empty(5 * len(x))
    cdef Iterate point = Iterate(<double*>address(x), <double*>address(g), r @ r / 2, 0)
    cdef Uncertainty uncertainty = Uncertainty(noise, <double*>address(errors), NULL)
    return FINDINGS[judge_point(model_at(x, r, J), &point, <double*>address(lower),
                                <double*>address(upper), &uncertainty, <double*>address(work))]


def scales_along(path):
    """The default scales at the end of a list of (x, r, J)."""
    cdef Scales scales = Scales()
    cdef GaussNewton model
    scales.start(len(path[0][0]), AUTOMATIC, NULL)
    for x, r, J in path:
        model = model_at(x, r, J)
        scales.update(model.x, &model.current, False)
    return array_of(scales.n, scales.values)
