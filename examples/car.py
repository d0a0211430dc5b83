"""Steer a car past obstacles with the least effort, by sequential quadratic programming.

The first guess drives straight through them and breaks the laws of motion, so no short step meets
the linearized constraints. `relax` moves their sides. Each step is sparse, with six unknowns for
each stage. Usage: car.py [FILE]. It needs Matplotlib and SciPy.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

import galahad_trs

DURATION, START, GOAL = 8, np.array([0, 0, 0, 0]), np.array([10, 10, 0, 0])
CENTRES, SIZES = np.array([[3, 2.6], [6.5, 7], [5.5, 3.5]]), np.array([1, 1.2, 0.6])
# The unknowns of a stage are x, y, heading and speed, and then the rates of the last two.
LEAST = np.array([-np.inf, -np.inf, -np.inf, 0, -1.5, -1])
MOST = np.array([np.inf, np.inf, np.inf, 3, 1.5, 1])
EFFORT = np.array([0, 0, 0, 0, 1, 1])


def first_guess(stages: int) -> np.ndarray:
    line = np.linspace(START[:2], GOAL[:2], stages)
    return np.c_[line, np.tile([np.pi / 4, 1.7, 0, 0], (stages, 1))]


def block_diagonal(blocks: np.ndarray) -> Any:
    places = np.arange(len(blocks) + 1)
    return sp.bsr_array((blocks, places[:-1], places)).tocsr()


def linearize(path: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
    """The Jacobian of the constraints, and the sides between which a step must keep them."""
    stages = len(path)
    dt, (heading, speed) = DURATION / (stages - 1), path[:, 2:4].T
    cos, sin = np.cos(heading), np.sin(heading)
    rates, slopes = np.c_[speed * cos, speed * sin, path[:, 4:]], np.zeros((stages, 4, 6))
    slopes[:, :2, 2], slopes[:, :2, 3] = np.c_[-speed * sin, speed * cos], np.c_[cos, sin]
    slopes[:, 2, 4] = slopes[:, 3, 5] = 1
    states = sp.kron(sp.eye_array(stages), sp.eye_array(4, 6), format="csr")
    motion = states[4:] - (states + dt * block_diagonal(slopes))[:-4]
    errors = np.diff(path[:, :4], axis=0) - dt * rates[:-1]
    errors = np.r_[errors.ravel(), path[0, :4] - START, path[-1, :4] - GOAL]

    offsets = path[:, None, :2] - CENTRES
    distances = np.linalg.norm(offsets, axis=2)
    normals = np.pad(offsets / distances[..., None], [(0, 0), (0, 0), (0, 4)])
    C = sp.vstack([motion, states[:4], states[-4:], block_diagonal(normals)], format="csr")
    lower = np.r_[-errors, (SIZES - distances).ravel()]
    return C, lower, np.r_[-errors, np.full(distances.size, np.inf)]


def violation(C: Any, lower: np.ndarray, upper: np.ndarray, step: np.ndarray) -> float:
    values = C @ step
    return float(np.linalg.norm(values - np.clip(values, lower, upper)))


def drive(path: np.ndarray) -> Iterator[dict[str, Any]]:
    """Improve the path in place, and yield the arguments of each step."""
    H, radius, penalty = np.resize(EFFORT / len(path), path.size), 0.3 * len(path) ** 0.5, 1.0
    while radius > 1e-6:
        z, rows = path.flatten(), linearize(path)
        bounds = (LEAST - path).ravel(), (MOST - path).ravel()
        problem = {"H": H, "g": H * z, "radius": radius, "bounds": bounds, "constraints": rows}
        yield problem
        step = galahad_trs.solve(**problem, relax=0.8)
        # The merit function is the effort plus a penalty on the violation; its model must fall.
        before, trial = violation(*rows, 0 * z), path + step.x.reshape(path.shape)
        gain = before - violation(*rows, step.x)
        if gain > 0:
            penalty = max(penalty, 2 * step.fun / gain)
        actual = penalty * (before - violation(*linearize(trial), 0 * z)) - step.fun
        if actual > 0.1 * (penalty * gain - step.fun):
            path[:], radius = trial, 1.5 * step.x_norm
        else:
            radius = step.x_norm / 3


def main() -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(5, 5), layout="constrained")
    path, steps = first_guess(100), 0
    for _ in drive(path):
        axes.plot(*path[:, :2].T.copy(), color="0.75", linewidth=0.8)
        steps += 1
    print(f"{steps} steps; largest error: {violation(*linearize(path), 0 * path.ravel()):.1e}")
    for centre, size in zip(CENTRES, SIZES, strict=True):
        axes.add_patch(plt.Circle(centre, size, color="C0", alpha=0.5))
    dots = axes.scatter(*path[:, :2].T, c=path[:, 3], s=14, cmap="plasma", zorder=3)
    figure.colorbar(dots, label="speed", shrink=0.7)
    axes.set(aspect="equal", xlabel="$x$", ylabel="$y$", title="The path, and its iterates in grey")
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "car.png", dpi=80)


if __name__ == "__main__":
    main()
