"""Time our call and its peers in turns, check our answer, and write the results in the manual."""

import sys
import time
import traceback
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import overview
from common import as_table, best_times, figure, geometric_mean, multiple, progress, publish
from overview import Measurement

Generator, Call = np.random.Generator, Callable[[], Any]
HEADING = ["problem", "size", "ours, ms", "fastest peer", "our speed"]
STOPPED = object()  # the answer of a peer that ran out of time


class Race(NamedTuple):
    """`is_right` gets our answer, and that of the first peer."""

    ours: Call
    peers: dict[str, Call]
    is_right: Callable[[Any, Any], Any]


class Case(NamedTuple):
    """`use` is a row of the first table. A size is the number of unknowns, or ends with it."""

    use: str
    problem: str
    make: Callable[[Generator, Any], Race]
    sizes: Sequence[Any]
    draws: int = 1


def within(seconds: float, minimize: Callable[..., Any]) -> Any:
    """The result of `minimize`, which its callback stops if it takes longer."""
    deadline = time.perf_counter() + seconds

    def watch(intermediate_result: Any) -> None:
        if time.perf_counter() > deadline:
            raise TimeoutError

    try:
        return minimize(callback=watch)
    except TimeoutError:
        return STOPPED


def time_race(race: Race) -> tuple[dict[str, float], dict[str, Any]]:
    """The time and the answer of each call."""
    answers = {}

    def keep(name: str, call: Call) -> None:
        answers[name] = call()

    calls = {"ours": race.ours} | race.peers
    times = best_times({name: partial(keep, name, call) for name, call in calls.items()})
    if not race.is_right(answers["ours"], answers[next(iter(race.peers))]):
        raise AssertionError("our answer has failed its check")
    return times, answers


def measure(case: Case, size: Any) -> Measurement:
    """A failure is printed and marked, so that the other cases still run."""
    progress(f"{case.use}: {case.problem}, {size}")
    sizes = tuple(np.atleast_1d(size))
    try:
        races = (case.make(np.random.default_rng(seed), size) for seed in range(case.draws))
        times, answers = zip(*map(time_race, races), strict=True)
    except Exception:
        traceback.print_exc()
        return Measurement(case.use, case.problem, sizes)
    means = {name: geometric_mean(each[name] for each in times) for name in times[0]}
    ours = means.pop("ours")
    peer = min(means, key=means.__getitem__)
    was_stopped = any(each[peer] is STOPPED for each in answers)
    return Measurement(case.use, case.problem, sizes, ours, peer, means[peer] / ours, was_stopped)


def row(found: Measurement) -> list[str]:
    size = " × ".join(f"{each:,}" for each in found.size)
    speed = f"over {multiple(found.speed)}" if found.was_stopped else multiple(found.speed)
    return [found.problem, size, figure(1e3 * found.seconds), found.peer, speed]


def run(cases: Sequence[Case], table: str | None = None) -> None:
    """Rewrite these cases' rows of the first table, and their own table if the page has one."""
    found = [measure(case, size) for case in cases for size in case.sizes]
    rows = [HEADING, *map(row, found)]
    if table:
        publish(overview.PAGE, table, rows)
    else:
        print(as_table(rows))
    overview.update(found)
    if any(np.isnan(each.speed) for each in found):
        sys.exit("some cases have failed")
