"""Submits the step of a large least-squares problem, with the dual vector that proves it.

That is the misfit u at the exact minimizer. Jx - b will do, unless its rounding is a large part of
it. Then the rounding is taken out of u, which is small and can hold the change where x cannot.
"""

import functools
from collections.abc import Callable
from typing import Any

from galahad_trs._arguments import Reals
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.models.products import LargeProblem
from galahad_trs._galahad.log import logger

_MOST_PASSES_ON_MISFIT = 4

# From u and the gradient of the Lagrangian, an approximate Newton step to subtract from x.
Correction = Callable[[Reals, Reals], Reals]


class Dual:
    def __init__(self, p: LargeProblem, new_solver: Callable[[], Any]) -> None:
        """`new_solver` makes a SquaresSolver, which holds the certificate."""
        self._p, self._new_solver = p, new_solver
        self.u = -p.b  # of the last step

    @functools.cached_property
    def _check(self) -> Callable[[Answer, float, bool, Reals | None], Answer]:
        """It copies J, which a step without a proof can spare."""
        p, solver = self._p, self._new_solver()
        solver.load_as_given(p.J, p.b, p.M, p.A)
        return solver.check  # type: ignore[no-any-return]

    def submit(
        self, found: Answer, radius: float, equality: bool, correct: Correction | None = None
    ) -> Answer:
        p, x = self._p, found.x
        step = self._check(found, radius, equality, None)
        self.u = p.product(x) - p.b
        if correct is None:
            return step
        for _ in range(_MOST_PASSES_ON_MISFIT):
            if step.certified:
                break
            logger.debug("Taking the rounding out of the misfit")
            d = correct(self.u, p.transposed_product(self.u) + found.multiplier * p.times_M(x))
            x, self.u = x - d, self.u - p.product(d)
            step = self._check(found, radius, equality, self.u)
        return step
