"""The options of a fit, in the form that compiled code reads."""

cimport cython

from galahad_trs._galahad.runtime cimport address
from galahad_trs.optimize._fits.scales cimport AS_GIVEN, AUTOMATIC, BY_JACOBIAN

from galahad_trs.optimize import _differences


@cython.final
cdef class Settings:
    """What the fits of a batch share, from FitOptions."""

    def __cinit__(self, options, bint keeps_jacobian):
        self.options, self.keeps_jacobian = options, keeps_jacobian
        self.ftol, self.xtol, self.gtol = options.ftol, options.xtol, options.gtol
        self.most_evaluations, self.loss = options.max_nfev, options.loss
        self.is_gtol_a_cosine = options.method == "lm"
        self.by_differences = isinstance(options.jac, str)
        if self.by_differences:
            self.scheme = _differences.SCHEMES[options.jac]
        self.diff_step = <double*>address(options.diff_step)
        if options.x_scale is None or isinstance(options.x_scale, str):
            self.scaling = AUTOMATIC if options.x_scale is None else BY_JACOBIAN
        else:
            self.scaling, self.x_scale = AS_GIVEN, <double*>address(options.x_scale)
