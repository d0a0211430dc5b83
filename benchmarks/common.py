"""Timing, tables, and the marked places in the manual that hold them."""

import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

DOCS = Path(__file__).resolve().parents[1] / "docs"


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def best_times(
    calls: dict[str, Callable[[], object]], seconds: float = 0.1, turns: int = 3
) -> dict[str, float]:
    """The best time of each call. They take turns, so that a slow spell hits them all."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for turn in range(turns):
        for name, call in calls.items():
            if turn > 0 and min(times[name]) > 2:
                continue
            start = after = time.perf_counter()
            while after == start or after - start < seconds / turns:
                before = time.perf_counter()
                call()
                after = time.perf_counter()
                times[name].append(after - before)
    return {name: min(each) for name, each in times.items()}


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def figure(value: float) -> str:
    """Two or three significant digits, with no exponent."""
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.2g}" if value < 0.995 else f"{value:.1f}"


def multiple(speed: float) -> str:
    return "failed" if np.isnan(speed) else f"{figure(speed)}×"


def as_table(rows: Sequence[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def split_page(page: str, name: str) -> list[str]:
    """The text before, between and after the page's two `<!-- name -->` lines."""
    pieces = (DOCS / page).read_text(encoding="utf-8").split(f"<!-- {name} -->")
    if len(pieces) != 3:
        sys.exit(f"{page} has no place for {name}")
    return pieces


def publish_text(page: str, name: str, text: str) -> None:
    """Print the text, and put it in its marked place."""
    print(text, flush=True)
    before, _, after = split_page(page, name)
    whole = f"<!-- {name} -->".join([before, f"\n{text}\n", after])
    (DOCS / page).write_text(whole, encoding="utf-8")


def publish(page: str, name: str, rows: Sequence[Sequence[str]]) -> None:
    publish_text(page, name, as_table(rows))
