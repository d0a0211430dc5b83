"""Chooses the BLAS and LAPACK, once, when they are first needed: SciPy's, NumPy's or GALAHAD's."""

import contextlib
import functools
import itertools
import os
import re
import sys
from collections.abc import Iterable
from importlib import import_module

from galahad_trs._galahad import library

Routines = dict[str, tuple[int, int]]  # by name: the address, and the mask of 64-bit integers

# What we take from NumPy, whose integers are mostly 64-bit, with an i for each such argument.
_ARGUMENTS = {
    "dgemm": "..iii..i.i..i",
    "dgemv": ".ii..i.i..i",
    "dsymv": ".i..i.i..i",
    "dtrsm": "....ii..i.i",
    "dtrsv": "...i.i.i",
    "dpotrf": ".i.ii",
    "dsygst": "i.i.i.ii",
    "dsytrd": ".i.i....ii",
    "dgeqrf": "ii.i..ii",
    "dormqr": "..iii.i..i.ii",
}
# How builds spell a routine with 64-bit integers: wheels of NumPy 2, of NumPy 1, and Accelerate.
_WIDE_NAMES = ("scipy_{}_64_", "{}_64_", "{}$NEWLAPACK$ILP64")
_NARROW_NAMES = ("{}_", "scipy_{}_")  # the second in NumPy's wheels for Windows on Arm
_THREAD_COUNT = ("openblas_get_num_threads", "openblas_set_num_threads")
_THREAD_LIST = (
    "PyThreadState_GetInterpreter",
    "PyInterpreterState_ThreadHead",
    "PyThreadState_Next",
)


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


def _look_up(
    paths: Iterable[str | None], spellings: Iterable[str], names: Iterable[str]
) -> list[int]:
    """The addresses of all these functions, in the first library and spelling that has them. The
    path None is the process itself."""
    import ctypes

    for path, spelling in itertools.product(paths, spellings):
        with contextlib.suppress(AttributeError, OSError):
            loaded = ctypes.CDLL(path)
            found = [loaded[spelling.format(name)] for name in names]
            return [ctypes.cast(each, ctypes.c_void_p).value or 0 for each in found]
    return []


def _bundled_openblas(package: str) -> list[str]:
    """The library that this package's wheel brings, if it does."""
    import glob

    folder = glob.escape(import_module(package).__path__[0])
    return [
        path for end in (".libs", "/.dylibs") for path in glob.glob(f"{folder}{end}/*openblas*")
    ]


def _from_numpy() -> Routines:
    """Look in the library that NumPy has loaded. Windows needs the name of that very file."""
    linalg = import_module("numpy.linalg._umath_linalg")
    wide = getattr(linalg, "_ilp64", True)
    paths = linalg.__file__, *_bundled_openblas("numpy")
    addresses = _look_up(paths, _WIDE_NAMES if wide else _NARROW_NAMES, _ARGUMENTS)
    return {
        name: (address, wide * sum(1 << k for k, kind in enumerate(kinds) if kind == "i"))
        for address, (name, kinds) in zip(addresses, _ARGUMENTS.items(), strict=False)
    }


def _may_limit_threads() -> bool:
    """On Windows, some versions of OpenBLAS rebuild their pool of threads at each change."""
    return sys.platform != "win32" and os.environ.get("GALAHAD_TRS_LIMIT_BLAS_THREADS") != "0"


def _bind_thread_count() -> None:
    """Only an OpenBLAS of SciPy's own makes a second pool of threads; see blas_threads.h."""
    openblas = _look_up(_bundled_openblas("scipy"), ("scipy_{}", "{}"), _THREAD_COUNT)
    python = _look_up([None], ["{}"], _THREAD_LIST)
    if openblas and python:
        library.bind_thread_count(*openblas, *python)


@functools.cache
def bind() -> str:
    """Send the extension's calls to tuned routines if we can, and say whose are in use."""
    for package, find in (("SciPy", _from_scipy), ("NumPy", _from_numpy)):
        if routines := find():
            library.bind_blas(routines)
            if find is _from_scipy and _may_limit_threads():
                _bind_thread_count()
            return f"{package} {import_module(package.lower()).__version__} (tuned)"
    return "reference (built in)"
