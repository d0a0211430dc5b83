"""The build report."""

from galahad_trs import _build
from galahad_trs._galahad import blas


def show_config() -> None:
    """Print the versions of GALAHAD and the compilers, and which BLAS is in use.

    See Also
    --------
    numpy.show_config : Describes the build of NumPy.

    Examples
    --------
    >>> import galahad_trs
    >>> galahad_trs.show_config()  # doctest: +ELLIPSIS
    galahad_trs: ...
    GALAHAD: 5.5.3
    ...
    """
    print(
        f"galahad_trs: {_build.VERSION}",
        f"GALAHAD: {_build.GALAHAD}",
        f"Fortran compiler: {_build.FORTRAN}",
        f"C compiler: {_build.C}",
        f"Cython: {_build.CYTHON}",
        f"BLAS and LAPACK: {blas.bind()}",
        sep="\n",
    )
