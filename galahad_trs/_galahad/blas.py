"""Chooses the BLAS and LAPACK, once, when they are first needed: SciPy's, NumPy's or GALAHAD's."""

import functools
import re
from importlib import import_module

import numpy as np

from galahad_trs._galahad import library

Routines = dict[str, tuple[int, int]]  # by name: the address, and the mask of 64-bit integers

# What we take from NumPy, whose integers are mostly 64-bit, with an i for each such argument.
_ARGUMENTS = {
    "gemm": "..iii..i.i..i",
    "gemv": ".ii..i.i..i",
    "symv": ".i..i.i..i",
    "trsm": "....ii..i.i",
    "trsv": "...i.i.i",
    "potrf": ".i.ii",
    "sygst": "i.i.i.ii",
    "sytrd": ".i.i....ii",
    "ormqr": "..iii.i..i.ii",
}
# How builds spell a routine with 64-bit integers: wheels of NumPy 2, of NumPy 1, and Accelerate.
_WIDE_NAMES = ("scipy_{}_64_", "{}_64_", "{}$NEWLAPACK$ILP64")


def _from_scipy() -> Routines:
    try:
        modules = [import_module(f"scipy.linalg.cython_{name}") for name in ("blas", "lapack")]
    except ImportError:
        return {}
    capsules = modules[0].__pyx_capi__ | modules[1].__pyx_capi__
    found = {}
    for name in library.BLAS_ROUTINES:
        address, signature = library.open_capsule(capsules[name]) if name in capsules else (0, b"")
        if not re.search(rb"[( ]int \*", signature):  # a source build may have 64-bit integers
            return {}
        found[name] = address, 0
    return found


def _from_numpy() -> Routines:
    """Look in the library that NumPy has loaded. Windows needs the name of that very file."""
    import ctypes
    from pathlib import Path

    linalg = import_module("numpy.linalg._umath_linalg")
    wide = getattr(linalg, "_ilp64", True)
    for path in (linalg.__file__, *Path(np.__file__).parents[1].glob("numpy.libs/*openblas*.dll")):
        for spelling in _WIDE_NAMES if wide else ("{}_",):
            try:
                loaded = ctypes.CDLL(str(path))
                return {
                    f"d{name}": (
                        ctypes.cast(loaded[spelling.format(f"d{name}")], ctypes.c_void_p).value
                        or 0,
                        wide * sum(1 << k for k, kind in enumerate(kinds) if kind == "i"),
                    )
                    for name, kinds in _ARGUMENTS.items()
                }
            except (AttributeError, OSError):
                continue
    return {}


@functools.cache
def bind() -> str:
    """Send the extension's calls to tuned routines if we can, and say whose are in use."""
    for package, find in (("SciPy", _from_scipy), ("NumPy", _from_numpy)):
        if routines := find():
            library.bind_blas(routines)
            return f"{package} {import_module(package.lower()).__version__} (tuned)"
    return "reference (built in)"
