"""Steps for a J that is never made dense: by products, or if those are slow, a factor of J'J."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import OPERATOR, WHOLE, Operand, Operator, Reals
from galahad_trs._bounds.units import exponent
from galahad_trs._errors import BadValue
from galahad_trs._front.errors import ILL_CONDITIONED
from galahad_trs._front.session import Request, Session, Step
from galahad_trs._least_squares.golub_kahan import GolubKahan
from galahad_trs._least_squares.normal_equations import NormalEquations
from galahad_trs._least_squares.problem import Found, Problem

# Measured times, in seconds: of a step by products, for each entry of J besides, and of each
# multiplication in J'J.
_STEP_TIME, _ENTRY_TIME, _FORMING_TIME = 4e-5, 3e-9, 5e-9
# The route by a factor takes about as long as these, and it forms J'J and factorizes it twice.
_STEPS_OF_REFINEMENT = 300


class LargeFitter:
    """It scales a sparse J and b by powers of two, so that their squares do not overflow."""

    def __init__(
        self, J: Any, b: Reals, M: Operand | None, A: Operand | None, rtol: float, last: Any
    ) -> None:
        """`last` is None, or the fitter of a J that was much like this one."""
        self._needs_factor: bool = last is not None and last._needs_factor
        self._session: Session = Session("J'J") if last is None else last._session
        self._of_J, self._of_b, self._rtol = 0, exponent(b), rtol
        if type(J) is not Operator:
            J = _arguments.sparse_copy(J, "J")
            self._of_J = exponent(J)
            J.data = np.ldexp(J.data, -self._of_J)
        self._p = Problem(J, np.ldexp(b, -self._of_b), M, A)
        self._krylov, self._normal = GolubKahan(self._p), NormalEquations(self._p, self._session)

    def step(self, radius: float, equality: bool) -> Step:
        before = self._p.products
        with np.errstate(all="ignore"):  # whatever overflows fails the check
            radius = float(np.ldexp(radius, self._of_J - self._of_b))
            if radius == 0:
                raise BadValue("radius", "is too small to be told from zero, beside b and J")
            step = self._scaled_step(radius, equality)
        step = step.in_units(self._of_b - self._of_J, 2 * self._of_b)
        return Step.of(vars(step), products=self._p.products - before)

    def _scaled_step(self, radius: float, equality: bool) -> Step:
        p = self._p
        if p.is_operator:
            step = self._by_products(radius, equality, self._krylov.most_steps)
            return self._on_sphere(radius) if equality and not step.on_boundary else step
        if not self._needs_factor or math.isinf(self._normal.seconds()):
            step = self._while_cheaper(radius, equality)
            if step.status == 0 or math.isinf(self._normal.seconds()):
                return step
        found = self._normal.solve(radius, equality)
        step = self._labelled(p.certify(found, radius, equality), found, "sparse Cholesky, refined")
        self._needs_factor = step.status == 0
        return step

    def _while_cheaper(self, radius: float, equality: bool) -> Step:
        """Go on with products until they have cost what the next stage would."""
        p = self._p
        step_time = _STEP_TIME + _ENTRY_TIME * (p.J.nnz + sum(p.shape))
        forming = _FORMING_TIME * float(np.sum(np.diff(p.J.indptr) ** 2.0))
        steps = _STEPS_OF_REFINEMENT + int(forming / step_time)
        if (step := self._by_products(radius, equality, steps)).status == 0:
            return step
        more = 2 * self._normal.seconds() / step_time
        if more > steps / 4 and steps < self._krylov.most_steps:
            step = self._by_products(radius, equality, int(min(steps + more, 1e9)))
        return step

    def _by_products(self, radius: float, equality: bool, most_steps: int) -> Step:
        p, found = self._p, self._krylov.solve(radius, self._rtol, most_steps)
        found.converged &= found.on_boundary or not equality
        is_proven = not (p.is_operator or self._rtol)
        step = p.certify(found, radius, equality) if is_proven else p.measure(found)
        return self._labelled(step, found, "Golub-Kahan")

    def _on_sphere(self, radius: float) -> Step:
        """The multiplier is not positive, and b may have no part in the way out."""
        p, session, n = self._p, Session("J'J"), self._p.shape[1]
        H = SimpleNamespace(shape=(n, n), matvec=lambda v: p.transposed_product(p.product(v)))
        session.load((Operand(OPERATOR, WHOLE, n, Operator(H, "J'J")), p.M, p.A))
        step = session.attempt(Request(-p.transposed_product(p.b), radius, equality=True))
        found = Found(step.x, step.multiplier, True, 0, step.hard_case, step.status == 0)
        return self._labelled(p.measure(found), found, "Lanczos on J'J")

    @staticmethod
    def _labelled(step: Step, found: Found, method: str) -> Step:
        fields = {name: value for name, value in vars(step).items() if name != "converged"}
        return Step.of(
            fields, method=method, factorizations=found.factorizations, hard_case=found.hard_case,
            status=step.status if found.converged else ILL_CONDITIONED,
        )  # fmt: skip
