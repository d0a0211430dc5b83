"""Chooses the BLAS and LAPACK, once, when they are first needed."""

import functools
from importlib import import_module

from galahad_trs import _core


@functools.cache
def bind() -> bool:
    """Send the extension's calls to SciPy's routines if we can, and return whether we could."""
    try:
        blas = import_module("scipy.linalg.cython_blas")
        lapack = import_module("scipy.linalg.cython_lapack")
    except ImportError:
        return False
    return _core.bind_blas(blas.__pyx_capi__ | lapack.__pyx_capi__)
