"""Inner products and norms, for the routes that are written in Python."""

from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.vectors cimport dot, safe_length


def inner(a, b):
    """Of two contiguous float64 vectors. NumPy's would wake a pool of threads for a long one."""
    return dot(min(len(a), len(b)), <double*>address(a), <double*>address(b))


def length_of(a):
    """The 2-norm of one, without overflow."""
    return safe_length(len(a), <double*>address(a))
