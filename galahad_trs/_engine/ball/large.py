"""Steps for a J that is never made dense: by products, or if those are slow, a factor of J'J."""

import dataclasses
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np

from galahad_trs._arguments import OPERATOR, WHOLE, Operand, Operator, Reals
from galahad_trs._engine.answer import ILL_CONDITIONED, LEAST_RADIUS, Answer
from galahad_trs._engine.ball.dual import Dual
from galahad_trs._engine.ball.gram import GramSolver, forming_cost
from galahad_trs._engine.ball.normal_equations import NormalEquations
from galahad_trs._engine.ball.quadratic import QuadraticSolver
from galahad_trs._engine.models.metric import Projector
from galahad_trs._engine.models.products import LargeProblem
from galahad_trs._engine.routes.golub_kahan import GolubKahan
from galahad_trs._errors import NotFinite
from galahad_trs._galahad.log import logger
from galahad_trs._linalg import EPS
from galahad_trs._linalg.reductions import length_of

# Measured times, in seconds: of a step by products, for each entry of J besides, and of each
# multiplication in J'J.
_STEP_SECONDS, _ENTRY_SECONDS, _FORMING_SECONDS = 4e-5, 3e-9, 5e-9
# The route by a factor takes about as long as these, and it forms J'J and factorizes it twice.
_STEPS_OF_REFINEMENT = 300
_FEWEST_FOR_CORRECTION = 10  # steps
_BY_PRODUCTS, _BY_FACTOR, _ON_SPHERE = "Golub-Kahan", "sparse Cholesky, refined", "Lanczos on J'J"


def _exponent(values: Reals, name: str) -> int:
    size = np.maximum(values.max(initial=0), -values.min(initial=0))
    if not math.isfinite(size):
        raise NotFinite(name)
    return math.frexp(size)[1]


class LargeSquaresSolver:
    """It scales a sparse J and b by powers of two, so that their squares do not overflow."""

    METHODS: ClassVar = {name: name.encode() for name in (_BY_PRODUCTS, _BY_FACTOR, _ON_SPHERE)}

    def __init__(
        self,
        J: Any,
        b: Reals,
        M: Operand | None,
        A: Operand | None,
        rtol: float,
        last: Self | None,
        new_dense: Callable[[], Any],
    ) -> None:
        """J is an Operator or a CSR array without duplicates. `last` is the solver of a J that was
        much like this one. `new_dense` makes a SquaresSolver."""
        self._needs_factor: bool = last is not None and last._needs_factor
        self._analysed: QuadraticSolver = last._analysed if last else QuadraticSolver("J'J")
        self._of_J, self._of_b, self._rtol, self._new_dense = 0, _exponent(b, "b"), rtol, new_dense
        if type(J) is not Operator:
            self._of_J = _exponent(J.data, "J")
            J = type(J)((np.ldexp(J.data, -self._of_J), J.indices, J.indptr), J.shape)
        b = np.ldexp(b, -self._of_b)
        self.units = self._of_b - self._of_J, 2 * self._of_J  # exponents of the norm and multiplier
        self._projector = Projector(J.shape[1], M, A)  # which checks them
        self._p = LargeProblem(J, b, M, A, self._projector)
        self._krylov = GolubKahan(self._p, b)
        self._dual = Dual(self._p, new_dense)
        self._normal_equations: NormalEquations | None = None

    def _normal(self) -> NormalEquations:
        if self._normal_equations is None:
            gram = GramSolver(self._p, self._analysed)
            self._normal_equations = NormalEquations(self._p, gram, self._new_dense(), self._dual)
        return self._normal_equations

    def solve(self, radius: float, equality: bool) -> Answer | None:
        """The step is in `units`. It is None if the radius cannot be distinguished from zero."""
        before = self._p.products
        with np.errstate(all="ignore"):  # whatever overflows fails the check
            radius = float(np.ldexp(radius, self._of_J - self._of_b))
            if radius < LEAST_RADIUS:
                return None
            step = self._scaled_step(radius, equality)
        step.products = self._p.products - before
        return step

    def _scaled_step(self, radius: float, equality: bool) -> Answer:
        if self._p.is_operator:
            step = self._by_products(radius, equality, self._krylov.most_steps)
            return self._on_sphere(radius) if equality and not step.on_boundary else step
        if not self._needs_factor or math.isinf(self._normal().seconds()):
            step = self._while_cheaper(radius, equality)
            if step.status == 0 or math.isinf(self._normal().seconds()):
                return step
        logger.debug("Route: a factor of J'J, since products are too slow")
        step = self._normal().solve(radius, equality, self._rtol)
        if step.status == 0 and not step.certified:
            step = self._measured(step, _BY_FACTOR)
        step.method, self._needs_factor = _BY_FACTOR, step.status == 0
        return step

    def _while_cheaper(self, radius: float, equality: bool) -> Answer:
        """Go on with products until they have cost what the next stage would."""
        p = self._p
        step_time = _STEP_SECONDS + _ENTRY_SECONDS * (p.J.nnz + sum(p.shape))
        forming = _FORMING_SECONDS * forming_cost(p.J)
        steps = _STEPS_OF_REFINEMENT + int(forming / step_time)
        if (step := self._by_products(radius, equality, steps)).status == 0:
            return step
        more = 2 * self._normal().seconds() / step_time
        if more > steps / 4 and steps < self._krylov.most_steps:
            step = self._by_products(radius, equality, int(min(steps + more, 1e9)))
        return step

    def _by_products(self, radius: float, equality: bool, most_steps: int) -> Answer:
        logger.debug("Route: Golub-Kahan, for at most %d steps", most_steps)
        found = self._krylov.solve(radius, self._rtol, most_steps)
        if equality and not found.on_boundary:
            found.status = ILL_CONDITIONED
        if self._p.is_operator or self._rtol:
            return self._measured(found, _BY_PRODUCTS)
        if found.status or found.multiplier:
            step = self._dual.submit(found, radius, equality)
        else:
            step = self._dual.submit(found, radius, equality, self._correction_by_products)
        step.method = _BY_PRODUCTS
        return step

    def _correction_by_products(self, u: Reals, gradient: Reals) -> Reals:
        """Towards the least-squares solution of Jd = u, of which only a few digits are needed."""
        steps = _FEWEST_FOR_CORRECTION + self._krylov.steps // 4
        return GolubKahan(self._p, u, EPS).solve(math.inf, 0, steps).x

    def least_misfit(self) -> Reals:
        """Jx - b at the exact minimizer with an infinite radius."""
        self.solve(math.inf, False)
        return np.asarray(np.ldexp(self._dual.u, self._of_b))

    def _on_sphere(self, radius: float) -> Answer:
        """The multiplier is not positive, and b may have no part in the way out."""
        p, solver, n = self._p, QuadraticSolver("J'J"), self._p.shape[1]
        H = SimpleNamespace(shape=(n, n), matvec=lambda v: p.transposed_product(p.product(v)))
        solver.load(Operand(OPERATOR, WHOLE, n, Operator(H, "J'J")), p.M, p.A, False)
        return self._measured(solver.solve(-p.transposed_product(p.b), radius, True), _ON_SPHERE)

    def _measured(self, found: Answer, method: str) -> Answer:
        """A step with no proof."""
        p = self._p
        return dataclasses.replace(
            found,
            y=None if p.A is None else self._projector.multipliers(p.gradient(found)),
            fun=length_of(p.product(found.x) - p.b) ** 2 / 2,
            x_norm=p.norm(found.x),
            residual=p.relative_residual(found),
            method=method,
            certified=False,
        )
