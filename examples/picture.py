"""Draw a 2-D problem beside its secular equation, in the easy and the hard case.

Usage: picture.py [FILE]. It needs Matplotlib.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import galahad_trs

H, RADIUS = np.array([[0.5, 1.5], [1.5, 0.5]]), 1.0
POLE = -np.linalg.eigvalsh(H)[0]
CASES = {"Easy case": np.array([1.5, 0.3]), "Hard case": np.array([1.2, 1.2])}


def draw_region(axes: Axes, g: np.ndarray, x: np.ndarray) -> None:
    grid = np.stack(np.meshgrid(*[np.linspace(-1.5, 1.5, 200)] * 2), axis=-1)
    q = grid @ g + (grid @ H * grid).sum(axis=-1) / 2
    axes.contour(grid[..., 0], grid[..., 1], q, 16, cmap="viridis", linewidths=0.8)
    axes.add_patch(plt.Circle((0, 0), RADIUS, facecolor="#0001", edgecolor="black"))
    axes.annotate("", x, (0, 0), arrowprops={"color": "C3", "width": 1.5, "headwidth": 8})
    axes.set(aspect="equal", xlabel="$x_1$", ylabel="$x_2$")


def draw_secular(axes: Axes, g: np.ndarray, multiplier: float) -> None:
    shifts = np.linspace(0, 4, 1000)
    norms = [np.linalg.norm(np.linalg.solve(H + shift * np.eye(2), g)) for shift in shifts]
    axes.plot(shifts, norms, label=r"$\|(H + \lambda I)^{-1} g\|$")
    axes.axhline(RADIUS, color="black", linewidth=0.8, label="radius")
    axes.axvspan(0, POLE, color="#0001", label=r"$H + \lambda I$ indefinite")
    axes.plot(multiplier, RADIUS, "o", color="C3", label="multiplier")
    axes.set(xlim=(0, 4), ylim=(0, 3), xlabel=r"$\lambda$")
    axes.legend(loc="upper right")


figure, rows = plt.subplots(2, 2, figsize=(8, 7), layout="constrained")
for (title, g), (left, right) in zip(CASES.items(), rows, strict=True):
    result = galahad_trs.solve(H, g, RADIUS)
    draw_region(left, g, result.x)
    draw_secular(right, g, result.multiplier)
    left.set_title(f"{title}: contours, region and step")
    right.set_title("The secular equation has " + ("no root" if result.hard_case else "a root"))
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "picture.png", dpi=90)
