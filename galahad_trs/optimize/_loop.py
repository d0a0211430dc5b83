"""The trust-region loop that every method runs. They differ in their `Model` and `Stop`."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from galahad_trs._arguments import Reals
from galahad_trs._front.session import Step
from galahad_trs._linalg.matrices import inner
from galahad_trs.optimize._regions import Region

POOR, GOOD = 0.25, 0.75  # ratios of the actual decrease to the predicted one
_NEARLY_EXACT = 0.1  # a ratio this near to 1
_VALUE_NOISE = 64  # the error of f, in units of its last place


class Point(NamedTuple):
    x: Reals
    f: float
    g: Reals
    slope: float  # the length of the part of g that the region leaves free


class Trial(NamedTuple):
    start: Point
    step: Step  # whose `fun` is the change that the model predicts
    f: float  # where it led
    ratio: float  # of the actual decrease to the predicted one; -inf if something is not finite


class Model(Protocol):
    """A function, and a quadratic that stands for it near one point."""

    learns: bool  # from every trial point, as a quasi-Newton matrix does

    @property
    def precision(self) -> float:
        """Of its values."""

    def representable(self, x: Reals) -> Reals: ...
    def value(self, x: Reals) -> float: ...
    def gradient(self, x: Reals) -> Reals:
        """Follows `value` at the same x."""

    def build(self, point: Point, start: Point) -> bool:
        """Follows `gradient`. Return False, and stay as before, if the result is not finite."""

    def step(self, point: Point, radius: float) -> Step: ...


class Stop(Protocol):
    """Each of these gives the status with which to end, or None to go on."""

    def before_step(self, search: "Search") -> int | None: ...
    def after_step(self, search: "Search", trial: Trial) -> int | None: ...
    def when_stuck(self, search: "Search") -> int: ...


class Radius:
    """Doubles after a good step, but only creeps up to a length that has lately failed. Along a
    curved valley, doubling would otherwise waste every third step. Until a step has failed, one
    that the model foretold nearly exactly multiplies it by `boldest`."""

    def __init__(self, value: float, largest: float, boldest: float = 2) -> None:
        self.value, self._largest, self._boldest = value, largest, boldest
        self._failed, self._good_steps = math.inf, 0

    def adapt(self, trial: Trial) -> None:
        if trial.ratio < POOR:
            self._shrink(trial)
        elif trial.ratio > GOOD and trial.step.on_boundary:
            self._grow(trial.ratio)

    def _shrink(self, trial: Trial) -> None:
        """To where the parabola along the step is least, but to between 1/4 and 1/2 of it."""
        descent, change = inner(trial.start.g, trial.step.x), trial.ratio * trial.step.fun
        share = -descent / (2 * (change - descent)) if change > descent else 0
        self._failed, self._good_steps = trial.step.x_norm, 0
        self.value = min(max(share, 0.25), 0.5) * trial.step.x_norm

    def _grow(self, ratio: float) -> None:
        self._good_steps += 1
        self._failed *= 1 + self._good_steps / 100  # the memory fades, ever faster
        if abs(ratio - 1) < 0.01:  # and a model this good has left the trouble behind
            self._failed *= 2
        is_bold = self._failed == math.inf and abs(ratio - 1) < _NEARLY_EXACT
        factor = self._boldest if is_bold else min(2, (self._failed / self.value) ** 0.3)
        self.value = min(factor * self.value, self._largest)


class Search:
    """Moves from a point where the model is built. It takes a step whose ratio is over `eta`."""

    def __init__(
        self, model: Model, region: Region, point: Point, radius: Radius, eta: float
    ) -> None:
        self._model, self._region, self._eta = model, region, eta
        self.point, self.radius, self.iterations = point, radius, 0
        self._has_shrunk = False  # at the last step that the values of f could judge
        self._least_f, self._least_slope = point.f, point.slope  # since that step

    def run(self, stop: Stop) -> int:
        while (status := stop.before_step(self)) is None:
            trial = self._attempt() if self.radius.value > 0 else None
            if trial is None:
                return stop.when_stuck(self)
            self.radius.adapt(trial)
            if trial.ratio < POOR or -trial.step.fun > self._noise():
                self._has_shrunk = trial.ratio < POOR
            self.iterations += 1
            if (status := stop.after_step(self, trial)) is not None:
                break
        return status

    def _attempt(self) -> Trial | None:
        """Take the model's step if it is good enough. None means that there is no way on."""
        model, start = self._model, self.point
        step = model.step(start, self.radius.value)
        if not step.fun < 0:
            return None
        x = model.representable(self._region.moved(start.x, step.x))
        f = model.value(x)
        ratio = (f - start.f) / step.fun if math.isfinite(f) else -math.inf
        trial = Trial(start, step, f, ratio)
        is_lost = self._is_lost_in_rounding(trial)
        if ratio == -math.inf or (ratio <= self._eta and not (is_lost or model.learns)):
            return None if self._cannot_be_shortened(trial, x) else trial

        g = model.gradient(x)
        point = Point(x, f, g, self._region.slope(x, g))
        if not math.isfinite(point.slope):
            return trial._replace(ratio=-math.inf)
        if is_lost:
            trial = trial._replace(ratio=self._ratio_by_gradient(trial, point))
        if trial.ratio <= self._eta and self._shows_no_way_on(trial, point, is_lost):
            return None
        if (trial.ratio > self._eta or model.learns) and not model.build(point, start):
            return trial._replace(ratio=-math.inf)
        if trial.ratio > self._eta:
            self._move(point, is_lost)
        return trial

    def _move(self, point: Point, is_lost: bool) -> None:
        self._least_slope = min(point.slope, self._least_slope if is_lost else math.inf)
        self.point, self._least_f = point, min(point.f, self._least_f)

    def _noise(self) -> float:
        return _VALUE_NOISE * self._model.precision * abs(self.point.f)

    def _is_lost_in_rounding(self, trial: Trial) -> bool:
        """Then f cannot judge the step. If Newton's step leaves f the same to the bit, f has fewer
        digits than it seems to."""
        is_unchanged = trial.f == trial.start.f and not trial.step.on_boundary
        noise = self._noise()
        return trial.f - trial.start.f <= noise and (-trial.step.fun <= noise or is_unchanged)

    def _cannot_be_shortened(self, trial: Trial, x: Reals) -> bool:
        """f rose, and a shorter step would change neither its last place, nor x."""
        is_last_place = -trial.step.fun <= self._noise() / _VALUE_NOISE
        return math.isfinite(trial.f) and (is_last_place or np.array_equal(x, trial.start.x))

    def _ratio_by_gradient(self, trial: Trial, point: Point) -> float:
        """What stands for the ratio of a step that is lost in the rounding of f."""
        start, step = trial.start, trial.step
        if step.on_boundary and not self._has_shrunk:  # f is large, and the radius is just short
            return inner(point.g + start.g, point.x - start.x) / 2 / step.fun
        # Only a new record counts, or we could hop between two points for ever.
        if point.f < self._least_f and trial.ratio > self._eta:
            return trial.ratio
        return 0.5 if point.slope < self._least_slope * (0.5 if step.on_boundary else 1) else 0.0

    def _shows_no_way_on(self, trial: Trial, point: Point, is_lost: bool) -> bool:
        """After a rejected step. A shorter one may yet lower the gradient, as it does where this
        one ran along a flat valley; but not if this one hardly changed it."""
        start = trial.start
        if np.array_equal(point.x, start.x):
            return True
        if not is_lost or -trial.step.fun > self._noise() / _VALUE_NOISE:
            return False
        return self._region.slope(start.x, point.g - start.g) <= start.slope / 4
