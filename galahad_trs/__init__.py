"""Fast, checked global minimizers of trust-region subproblems, with linear constraints."""

import importlib
import importlib.util
from types import ModuleType

if importlib.util.find_spec("galahad_trs._build") is None:
    # Python was started in a checkout, which hides the installed copy and has no compiled part.
    import pkgutil

    __path__ = pkgutil.extend_path(__path__, __name__)[1:] or __path__

from galahad_trs._arguments import LowRankUpdate
from galahad_trs._build import VERSION as __version__
from galahad_trs._front.batch import solve_batch
from galahad_trs._front.config import show_config
from galahad_trs._front.errors import (
    CertificationError,
    FactorizationLimitError,
    InfeasibleError,
    TRSError,
)
from galahad_trs._front.least_squares import solve_least_squares
from galahad_trs._front.least_squares_solver import LeastSquaresSolver
from galahad_trs._front.quadratic import solve
from galahad_trs._front.result import BatchResult, Result
from galahad_trs._front.solver import Solver

__all__ = [
    "BatchResult",
    "CertificationError",
    "FactorizationLimitError",
    "InfeasibleError",
    "LeastSquaresSolver",
    "LowRankUpdate",
    "Result",
    "Solver",
    "TRSError",
    "__version__",
    "show_config",
    "solve",
    "solve_batch",
    "solve_least_squares",
]


def __getattr__(name: str) -> ModuleType:
    """Import the submodules on first use: `optimize` needs SciPy, which is slow to import."""
    if name in ("capi", "optimize", "trs"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
