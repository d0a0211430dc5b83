"""The first table of the page, with a row for each use, and its plot.

Each part rewrites its own rows and keeps the others, so the plot is drawn from the table's text.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from common import DOCS, geometric_mean, multiple, publish, split_page

PAGE, TABLE = "performance.md", "speed"
HEADING = ["use", "unknowns", "fastest peer", "our speed", "range"]
USES = [
    "Dense",
    "Sparse",
    "Sparse, with `rtol`",
    "Diagonal",
    "Bands",
    "Dense rows of `A`",
    "Sparse rows of `A`",
    "Least squares",
    "Many tiny problems",
    "One matrix, many steps",
    "Low rank",
    "Boxes",
    "Dense constraints",
    "Sparse constraints",
    "Indefinite, with constraints",
    "Warm loops",
    "Relaxed steps",
    "Curve fits",
    "Curve fits with bounds",
    "Batches of fits",
    "Large sparse fits",
    "Minimization",
    "Minimization in a box",
]


class Measurement(NamedTuple):
    """One case at one size. The defaults are those of a failure."""

    use: str
    problem: str
    size: tuple[int, ...]
    seconds: float = np.nan
    peer: str = ""
    speed: float = np.nan
    was_stopped: bool = False


def summary(found: Sequence[Measurement]) -> list[str]:
    unknowns, speeds = [each.size[-1] for each in found], [each.speed for each in found]
    return [
        found[0].use,
        f"{min(unknowns):,} to {max(unknowns):,}",
        "; ".join(dict.fromkeys(each.peer for each in found if each.peer)),
        f"**{multiple(geometric_mean(speeds))}**",
        f"{multiple(np.min(speeds))} to {multiple(np.max(speeds))}",
    ]


def plot(rows: Sequence[Sequence[str]]) -> None:
    picture, axes = plt.subplots(figsize=(8, 6), layout="constrained")
    for place, row in enumerate(rows):
        if figures := re.findall(r"([\d.]+)×", " ".join(row[-2:]).replace(",", "")):
            mean, least, most = map(float, figures)
            colour = "C0" if mean >= 1 else "C1"
            axes.plot([least, most], [place, place], color=colour, alpha=0.4, linewidth=4)
            axes.plot(mean, place, "o", color=colour)
    axes.axvline(1, color="black")
    axes.set(xscale="log", xlabel="our speed, as a multiple of the fastest peer's: mean and range")
    axes.xaxis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.xaxis.set_minor_formatter("")
    axes.set_yticks(range(len(rows)), [row[0].replace("`", "") for row in rows])
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    picture.savefig(DOCS / "speed.png", dpi=90)


def update(found: Sequence[Measurement]) -> None:
    lines = split_page(PAGE, TABLE)[1].strip().splitlines()
    old = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:])
    rows = {row[0]: row for row in old if row[0] in USES}
    for use in {each.use for each in found}:
        rows[use] = summary([each for each in found if each.use == use])
    ordered = [rows[use] for use in sorted(rows, key=USES.index)]
    publish(PAGE, TABLE, [HEADING, *ordered])
    plot(ordered)
