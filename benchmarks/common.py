"""Timing, tables, and the marked places in the manual that hold them."""

import re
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


def publish(page: str, name: str, rows: Sequence[Sequence[str]]) -> None:
    """Print a table, and put it between the page's two `<!-- name -->` lines."""
    lines = [f"| {' | '.join(row)} |" for row in rows]
    table = "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])
    print(table, flush=True)
    path, mark = DOCS / page, f"<!-- {name} -->"
    text, found = re.subn(
        f"(?s){mark}.*?{mark}", f"{mark}\n{table}\n{mark}", path.read_text(encoding="utf-8")
    )
    if found != 1:
        sys.exit(f"{path} has no place for the table {name}")
    path.write_text(text, encoding="utf-8")
