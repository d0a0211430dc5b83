"""An active-set method for a quadratic in a box and a ball, which changes many bounds at a time.

The box holds 0 and M is diagonal, so clipping a point to the box keeps it in the ball. Each round
takes the global minimizer on a face. If that is outside, a projected search towards it fixes more
unknowns; if it is inside, the bounds whose multipliers have the wrong sign are let go. The
objective never rises, so a face that comes up again tells of rounding or of negative curvature. A
local step then takes over, and the search ends once that gains nothing.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from galahad_trs._arguments import Reals
from galahad_trs._bounds.box import Box, Mask
from galahad_trs._front.session import Step
from galahad_trs._linalg.matrices import inner, length_of

ROUNDING = 8 * float(np.finfo(np.float64).eps)  # of an entry of the gradient, beside its terms
STATIONARY = 1e-10  # the same for the certificate's limit
ON_BOUNDARY = 1e-11  # how near the norm is to the radius
_HALVINGS = 12  # in a projected search; then it stops at the first bound instead
_EAGER_ROUNDS = 300  # that let bounds go before a face is solved. That is fast, but may zigzag.
_ROUNDS_PER_UNKNOWN = 10  # besides those, as a limit that only a fault could reach
_SHORTEST = 1e-12  # local step, beside x
_LEAST_ROOM = 1e-9  # left of the radius for a face; its square is lost in the rounding of the norm


class Faces(Protocol):
    """The objective, and its minimizers on faces of the box."""

    metric: Reals  # the diagonal of M

    def gradient(self, x: Reals) -> Reals: ...
    def terms(self, x: Reals) -> Reals:
        """The size of what is added up in each entry of the gradient."""

    def value_terms(self, x: Reals) -> float:
        """The same for the objective."""

    def curvature(self, d: Reals) -> float: ...
    def minimize(self, free: Mask, fixed: Reals, radius: float, residual: float) -> Step:
        """Over the free unknowns, with the others as in `fixed`. A residual of 0 asks for proof."""

    def local_step(
        self, free: Mask, gradient: Reals, multiplier: float, x: Reals, reach: float
    ) -> Reals:
        """Of the Lagrangian, whose gradient is given. With a multiplier, along the sphere."""


class Outcome(NamedTuple):
    x: Reals
    multiplier: float
    face: Step | None  # if x is the minimizer on its face
    converged: bool = True


def norm(x: Reals, metric: Reals) -> float:
    return length_of(x * np.sqrt(metric))


class Search:
    """`residual` is the norm of the projected gradient at which to stop, or 0 for a solution."""

    def __init__(self, faces: Faces, box: Box, radius: float, residual: float) -> None:
        self._faces, self._box, self._radius, self._residual = faces, box, radius, residual
        self._reach = math.inf  # of a local step

    def run(self, x: Reals, most_rounds: int | None) -> Outcome:
        faces, box, seen = self._faces, self._box, set()
        gradient = faces.gradient(x)
        free = self._free(x, gradient, self._multiplier(x, gradient))
        for rounds in range(most_rounds or _EAGER_ROUNDS + _ROUNDS_PER_UNKNOWN * len(x)):
            target, face = self._face_minimizer(x, free)
            multiplier = 0.0 if face is None else face.multiplier
            is_exact = face is None or face.certified
            if box.holds(target) and (is_exact or self._change(x, gradient, target) <= 0):
                x, gradient = target, faces.gradient(target)
                wider = free | self._free(x, gradient, multiplier)
                if np.array_equal(wider, free) or self._is_near_enough(x, gradient):
                    return Outcome(x, multiplier, face, face is None or face.status == 0)
                key = hash((free.tobytes(), (x <= box.lower).tobytes()))
                if key not in seen:
                    free = wider
                    seen.add(key)
                    continue
                if not np.any(self._free(x, gradient, multiplier, STATIONARY) & ~free):
                    return Outcome(x, multiplier, face)
            elif (moved := self._projected_search(x, gradient, target)) is not None:
                is_eager = rounds < _EAGER_ROUNDS and moved.is_lower
                x, gradient = moved.x, faces.gradient(moved.x)
                if self._is_near_enough(x, gradient):
                    return Outcome(x, self._multiplier(x, gradient), None)
                blocked = box.touches(x) & (box.clip(target) != target)
                free = self._free(x, gradient, multiplier) if is_eager else free & ~blocked
                continue
            if (better := self._local_step(x, gradient)) is None:
                return Outcome(x, self._multiplier(x, gradient), None)
            x, gradient = better, faces.gradient(better)
            free = self._free(x, gradient, self._multiplier(x, gradient))
        return Outcome(x, self._multiplier(x, gradient), None, False)

    def _free(self, x: Reals, gradient: Reals, multiplier: float, noise: float = ROUNDING) -> Mask:
        """The unknowns that are inside, or are drawn there by more than the noise."""
        pull = multiplier * self._faces.metric * x
        terms = 0.0 if self._residual else self._faces.terms(x) + abs(pull)
        return ~self._box.stops(x, gradient + pull, noise * terms)

    def _multiplier(self, x: Reals, gradient: Reals, released: Mask | bool = False) -> float:
        """The one that best balances the gradient of the unknowns that are inside, or released."""
        if norm(x, self._faces.metric) < self._radius * (1 - ON_BOUNDARY):
            return 0.0
        inside = np.where(~self._box.touches(x) | released, x, 0)
        size = norm(inside, self._faces.metric)
        return max(-inner(inside / size, gradient) / size, 0.0) if size else 0.0

    def _is_near_enough(self, x: Reals, gradient: Reals) -> bool:
        if not self._residual:
            return False
        r = gradient + self._multiplier(x, gradient) * self._faces.metric * x
        return norm(r * ~self._box.stops(x, r), 1 / self._faces.metric) <= self._residual

    def _change(self, x: Reals, gradient: Reals, to: Reals) -> float:
        return inner(gradient, d := to - x) + self._faces.curvature(d) / 2

    def _room(self, fixed: Reals) -> float:
        used = norm(fixed, self._faces.metric) / self._radius
        return self._radius * math.sqrt(max((1 - used) * (1 + used), _LEAST_ROOM**2))

    def _face_minimizer(self, x: Reals, free: Mask) -> tuple[Reals, Step | None]:
        if not free.any():
            return x, None
        fixed = np.where(free, 0, x)
        face = self._faces.minimize(free, fixed, self._room(fixed), self._residual / 2)
        return np.where(free, face.x, x), face

    def _projected_search(self, x: Reals, gradient: Reals, target: Reals) -> "_Move | None":
        """Halve the way to the target for as long as its clipped end gets better. Failing that,
        stop at the first bound, which on a convex face is no worse than x."""
        box, d = self._box, target - x
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            shares = np.where(d == 0, np.inf, (np.where(d < 0, box.lower, box.upper) - x) / d)
        first = float(shares.min())
        if first >= 1 and box.holds(target):
            return None
        # Of the objective, and of the norm of a step on the sphere. Many bounds may be degenerate.
        terms = inner(abs(gradient), abs(x)) if self._residual else self._faces.value_terms(x)
        noise = ROUNDING * terms + ON_BOUNDARY * abs(inner(gradient, x))
        best, least = None, math.inf
        for share in [each for k in range(_HALVINGS) if (each := 0.5**k) > first] + [first]:
            point = box.clip(np.where(shares <= share, target, x + share * d))
            change = self._change(x, gradient, point)
            if best is not None and change >= least:
                break
            if change <= noise:
                best, least = _Move(point, change < -noise), change
        return best

    def _onto_region(self, x: Reals, released: Mask, onto_sphere: bool) -> Reals:
        """Clip, and scale what is inside or released to fit the ball, or its surface."""
        x, metric = self._box.clip(x), self._faces.metric
        for _ in range(3):  # scaling them up may take some to their bounds
            fixed = np.where(self._box.touches(x) & ~released, x, 0)
            size, room = norm(x - fixed, metric), self._room(fixed)
            if size > room or (onto_sphere and size > 0):
                x = self._box.clip(np.where(fixed == 0, x * (room / size), x))
        size = norm(x, metric)
        return x * (self._radius / size) if size > self._radius * (1 + ROUNDING) else x

    def _local_step(self, x: Reals, gradient: Reals) -> Reals | None:
        """A trust-region step on the face itself. For a short reach it follows the projected
        gradient or negative curvature, so it fails only at a point of second order."""
        free, metric = self._free(x, gradient, self._multiplier(x, gradient)), self._faces.metric
        released = free & self._box.touches(x)
        multiplier = self._multiplier(x, gradient, released)
        r = gradient + multiplier * metric * x
        size = norm(x, metric) or self._radius
        reach = min(4 * self._reach, size)
        noise = ROUNDING * inner(abs(gradient), abs(x))
        while free.any() and reach > _SHORTEST * size:
            d = self._faces.local_step(free, r, multiplier, x, reach)
            for way in (d, -d):
                point = self._onto_region(x + way, released, multiplier > 0)
                if self._change(x, gradient, point) < -noise:
                    self._reach = reach
                    return point
            if (
                -inner(r, d) - self._faces.curvature(d) / 2 - multiplier * norm(d, metric) ** 2 / 2
                <= noise
            ):
                break
            reach = min(reach, norm(d, metric)) / 4
        return None


class _Move(NamedTuple):
    x: Reals
    is_lower: bool  # by more than rounding
