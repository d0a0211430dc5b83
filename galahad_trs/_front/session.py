"""The one way into the pipeline. Each entry loads a `Session`, and makes requests of it."""

import math
from typing import Any, NamedTuple

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import DENSE, MOST_ENTRIES, OPERATOR, WHOLE, Indices, Operand, Reals
from galahad_trs._engine.pipeline import Pipeline
from galahad_trs._errors import NotSymmetric
from galahad_trs._front import errors
from galahad_trs._front.result import Result
from galahad_trs._galahad import blas

# Up to this order, forming an operator takes no more products than Lanczos would, and gives proof.
LARGEST_TO_FORM = 100
# Making a session costs more than a small solve, so small solves borrow an idle one.
_LARGEST_TO_RECYCLE = 128
_idle: list["Session"] = []

Matrices = tuple[Operand, Operand | None, Operand | None]  # H, M and A


class Request(NamedTuple):
    """Checked arguments of a solve."""

    g: Reals
    radius: float
    f: float = 0.0
    equality: bool = False
    initial_multiplier: float = math.nan
    rtol: float = 0.0  # 0 asks for a proof
    most_factorizations: int = MOST_ENTRIES
    most_products: int = MOST_ENTRIES
    on_trust: bool = False  # with rtol: check neither the symmetry of products, nor the residual


class Step(Result):
    """The best step that was found. It is a success if `status` is 0, and feasible in any case."""

    x: Reals
    status: int

    @staticmethod
    def of(fields: dict[str, Any], **changes: Any) -> "Step":
        step = object.__new__(Step)  # a frozen __init__ takes as long as a small solve
        step.__dict__.update(fields, **changes)
        return step

    def in_units(self, x: int, fun: int) -> "Step":
        """With x and the objective multiplied by these powers of two."""
        powers = {"x": x, "x_norm": x, "fun": fun, "y": fun - x, "z": fun - x}
        fields = dict(vars(self))
        for name, power in (powers | {"multiplier": fun - 2 * x}).items():
            if fields.get(name) is not None:
                with np.errstate(over="ignore"):
                    value = np.ldexp(fields[name], power)
                fields[name] = value if value.ndim else float(value)
        return Step.of(fields)

    def deliver(self, single: bool, by_products: bool) -> Result:
        fields = dict(vars(self))
        return errors.result_or_raise(fields.pop("status"), fields, single, by_products)


class Analysis(NamedTuple):
    """Of the factor of H + multiplier M."""

    seconds: float  # that a factorization is expected to take
    is_dense: bool
    position: Indices | None  # of each unknown in a sparse one; None if A does not allow it


def lay_out(H: Any, M: Any, A: Any, n: int, triangle: int, source: str) -> Matrices:
    return (
        _arguments.symmetric(H, "H", n, triangle, source),
        None if M is None else _arguments.symmetric(M, "M", n, triangle, source),
        None if A is None else _arguments.constraints(A, n, source),
    )


class Session:
    """Matrices, and what solves have learnt of them. It refers to the arrays that it was given,
    and is not for two threads at once. Errors call H by `name`."""

    def __init__(self, name: str = "H") -> None:
        blas.bind()
        self._name, self._pipeline = name, Pipeline(name)
        self.matrices: Any = None
        self._is_loaded = self.by_products = False

    @staticmethod
    def borrow() -> "Session":
        """For one small problem. Loading it makes it forget the last."""
        try:
            return _idle.pop()
        except IndexError:
            return Session()

    def give_back(self) -> None:
        if not self._is_loaded:
            return
        (layout, _, n, *_), _, A = self.matrices
        if n <= _LARGEST_TO_RECYCLE and layout != OPERATOR and (A is None or A.rows <= n):
            self.matrices, self._is_loaded = None, False
            _idle.append(self)

    def load(self, matrices: Matrices, keep_analysis: bool = True) -> None:
        """If these are refused, the last ones stay."""
        self._is_loaded = False
        self._pipeline.load(matrices[0], matrices[1], matrices[2], keep_analysis)
        self.matrices, self._is_loaded = matrices, True
        self.by_products = matrices[0][0] == OPERATOR

    def _form(self) -> int:
        """Load the operator as a matrix, and return the number of products."""
        H, M, A = self.matrices
        formed = np.array([H.values(unit).flatten() for unit in np.eye(H.rows)])
        self._is_loaded = False
        try:
            self._pipeline.load(Operand(DENSE, WHOLE, H.rows, formed), M, A, True)
        except NotSymmetric:  # whose advice is for matrices
            raise NotSymmetric(self._name) from None
        self.by_products = False
        return int(H.rows)

    def _run(self, request: Request) -> tuple[int, dict[str, Any]]:
        if not self._is_loaded:
            self.load(self.matrices)
        products = 0
        wants_proof = self.by_products and not request.rtol and request.most_factorizations
        if wants_proof and len(request.g) <= LARGEST_TO_FORM:
            products = self._form()
        self._is_loaded = False  # in case the solve is cut short
        status, fields = self._pipeline.solve(request)
        self._is_loaded = True
        if not self.by_products and self.matrices[0][0] == OPERATOR:
            fields["products"] = products
        return status, fields

    def attempt(self, request: Request) -> Step:
        status, fields = self._run(request)
        return Step.of(fields, status=status)

    def solve(self, request: Request, single: bool = False) -> Result:
        """As the caller gets it: in float32 if `single`, and only if it is a success."""
        status, fields = self._run(request)
        return errors.result_or_raise(status, fields, single, self.by_products)

    def is_as_good(self, request: Request, x: Reals, y: Reals, multiplier: float) -> bool:
        """Whether a step from elsewhere passes beside ours, after we have solved this request."""
        return self._pipeline.is_as_good(x, y, multiplier, request.equality)

    def precondition(self, v: Reals, shift: float) -> Reals:
        """Solve with H + shift M on the null space of A, for a semidefinite H."""
        return self._pipeline.precondition(v, shift)

    def analyse(self) -> Analysis:
        return Analysis(*self._pipeline.analysis())
