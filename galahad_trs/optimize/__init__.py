"""Stand-ins for SciPy's ``"trust-exact"``, ``"trust-krylov"``, ``least_squares`` and ``curve_fit``,
and a ``curve_fit`` for many curves at once."""

try:
    from scipy.optimize import OptimizeResult as OptimizeResult
except ImportError as error:
    raise ImportError("galahad_trs.optimize needs SciPy: pip install scipy") from error

from galahad_trs.optimize._curves.curve_fit import curve_fit
from galahad_trs.optimize._curves.curve_fit_batch import CurveFitBatchResult, curve_fit_batch
from galahad_trs.optimize._least_squares.least_squares import least_squares
from galahad_trs.optimize._minimizers.methods import trust_exact, trust_krylov

__all__ = [
    "CurveFitBatchResult",
    "curve_fit",
    "curve_fit_batch",
    "least_squares",
    "trust_exact",
    "trust_krylov",
]

for _name in __all__:  # so that pickles and help name the public module
    globals()[_name].__module__ = __name__
