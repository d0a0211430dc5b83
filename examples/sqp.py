"""A short method of sequential quadratic programming (SQP), with a trust region.

It finds the point of the unit circle, below a parabola, at which Rosenbrock's function is least.
Far from the circle no step within the radius satisfies the linearized constraints, so `relax` moves
their sides, as in the method of Byrd and Omojokun.
"""

import numpy as np

import galahad_trs

LOWER, UPPER = np.array([1, -np.inf]), np.array([1, 0])  # the sides of the two constraints


def values(x: np.ndarray) -> tuple[float, np.ndarray]:
    """The objective and the constraints."""
    valley = x[1] - x[0] ** 2
    return 100 * valley**2 + (1 - x[0]) ** 2, np.array([x @ x, valley + 0.1])


def derivatives(x: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gradient, the Jacobian of the constraints, and the Hessian of the Lagrangian."""
    valley, slope, bend = x[1] - x[0] ** 2, np.array([-2 * x[0], 1]), np.diag([-2.0, 0])
    g = 200 * valley * slope + [2 * (x[0] - 1), 0]
    H = 200 * (np.outer(slope, slope) + valley * bend) + np.diag([2.0, 0])
    return g, np.array([2 * x, slope]), H + 2 * w[0] * np.eye(2) + w[1] * bend


def violation(c: np.ndarray) -> float:
    return float(np.linalg.norm(c - np.clip(c, LOWER, UPPER)))


x, w, radius, penalty = np.array([3.0, 2]), np.zeros(2), 0.5, 1.0
for _ in range(100):
    (f, c), (g, C, H) = values(x), derivatives(x, w)
    step = galahad_trs.solve(H, g, radius, constraints=(C, LOWER - c, UPPER - c), relax=0.8)
    if step.x_norm < 1e-8:
        break
    # The merit function is f + penalty * violation. The penalty must make its model decrease.
    gain = violation(c) - violation(c + C @ step.x)
    if gain > 0:
        penalty = max(penalty, 2 * step.fun / gain)
    new_f, new_c = values(x + step.x)
    actual = f - new_f + penalty * (violation(c) - violation(new_c))
    if actual > 0.1 * (penalty * gain - step.fun):
        x, w, radius = x + step.x, step.w, max(radius, 2 * step.x_norm)
    else:
        radius = step.x_norm / 4

height = (np.sqrt(4.6) - 1) / 2  # where the parabola meets the circle
print("x:", x, "multipliers:", w)
print("largest error:", abs(x - [np.sqrt(1 - height**2), height]).max())
