# cython: language_level=3, cdivision=True, cpow=True, boundscheck=False, wraparound=False
# cython: auto_pickle=False, autotestdict=False, binding=False
"""The compiled part of galahad_trs.

It is one module, so that one copy of GALAHAD is linked. Each file below uses only those above it.
"""

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN, FLT_MAX
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, copysign, fabs, frexp, hypot, isfinite, isnan, ldexp, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcmp, memcpy, memmove, memset

from galahad cimport *

import re
import threading

import numpy as np

include "host.pxi"
include "vectors.pxi"
include "blas.pxi"

# Beneath capi
include "structs.pxi"
include "handle.pxi"

# Beneath solve: the problem, and what makes a step its answer
include "rows.pxi"
include "symmetric.pxi"
include "crossovers.pxi"
include "reading.pxi"
include "problem.pxi"
include "certificate.pxi"

# its dense and sparse models
include "model.pxi"
include "dense_model.pxi"
include "rank.pxi"
include "normals.pxi"
include "levels.pxi"
include "ordering.pxi"
include "narrow_band.pxi"
include "sparse_factor.pxi"
include "sparse_model.pxi"

# the ways to TRS
include "secular.pxi"
include "spectrum.pxi"
include "full_trs.pxi"
include "lanczos.pxi"
include "subspace.pxi"
include "finish.pxi"
include "guess.pxi"

include "pipeline.pxi"
include "batch.pxi"
