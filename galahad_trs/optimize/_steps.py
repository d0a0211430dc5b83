"""Where Newton's model gets its steps: from the pipeline, or in a box from a search over faces."""

from typing import Any

import numpy as np

from galahad_trs._arguments import Operand, Reals
from galahad_trs._bounds.box import Box, read_metric
from galahad_trs._bounds.quadratic import Quadratic
from galahad_trs._front.session import Request, Session, Step
from galahad_trs.optimize._loop import Point

# Faces tried for one step. The next iteration goes on from there, with a fresh Hessian.
_ROUNDS = 6


class Steps:
    def __init__(self, name: str, matrices: tuple[Operand, Operand | None, Operand | None]) -> None:
        self._session, self._M_and_A = Session(name), matrices[1:]
        self._session.load(matrices)

    def load(self, H: Operand) -> None:
        self._session.load((H, *self._M_and_A))

    def step(self, request: Request, point: Point, hints: list[Reals]) -> Step:
        return self._session.attempt(request)

    def lowest(self, request: Request, point: Point) -> Step:
        """With g = 0, among the directions that are open at the point."""
        return self._session.attempt(request)


class StepsInBox(Steps):
    """A bound holds its unknown only if the gradient presses on it by more than `gtol`."""

    def __init__(self, name: str, matrices: Any, box: Box, gtol: float) -> None:
        super().__init__(name, matrices)
        read_metric(matrices[1], len(box.lower))
        self._box, self._gtol, self._quadratic = box, gtol, Quadratic(self._session, name)

    def step(self, request: Request, point: Point, hints: list[Reals]) -> Step:
        room = self._box.around(point.x)
        if not (hints or self._box.stops(point.x, point.g).any()):
            plain = self._session.attempt(request)
            if room.holds(plain.x):
                return plain
            hints = [plain.x]
        return self._quadratic.quick_step(request, room, _ROUNDS, hints)

    def lowest(self, request: Request, point: Point) -> Step:
        box, x = self._box, point.x
        held = box.stops(x, point.g, -self._gtol) & (point.g != 0)
        lower = np.where(held | (x <= box.lower), 0, -np.inf)
        upper = np.where(held | (x >= box.upper), 0, np.inf)
        return self._quadratic.lowest(request, Box(lower, upper))
