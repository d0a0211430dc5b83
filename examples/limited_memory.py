"""Minimize a function of 100,000 unknowns by a trust-region method with limited-memory SR1.

The model's Hessian is a multiple of the identity plus a few columns. It may be indefinite, and each
step is its certified global minimizer in the region.
"""

from collections import deque

import numpy as np

import galahad_trs


def rosenbrock(x: np.ndarray) -> tuple[float, np.ndarray]:
    """The value and the gradient. The minimizer is all ones."""
    u, v = x.reshape(2, -1)
    gap = v - u**2
    return np.sum(100 * gap**2 + (1 - u) ** 2), np.r_[-400 * u * gap - 2 * (1 - u), 200 * gap]


def sr1(scale: float, pairs: deque, n: int) -> galahad_trs.LowRankUpdate:
    """Each pair of a step s and a change y of the gradient adds a column, so that Hs = y."""
    H = galahad_trs.LowRankUpdate(scale, np.empty((n, 0)))
    for s, y in pairs:
        r = y - H @ s
        if abs(r @ s) > 1e-8 * np.linalg.norm(r) * np.linalg.norm(s):
            H = galahad_trs.LowRankUpdate(H, r, 1 / (r @ s))
    return H


x = np.repeat([-1.2, 1], 50_000)
(f, g), radius, scale, pairs, steps = rosenbrock(x), 1.0, 1.0, deque(maxlen=5), 0
while abs(g).max() > 1e-7 and steps < 500:
    step = galahad_trs.solve(sr1(scale, pairs, len(x)), g, radius)
    new_f, new_g = rosenbrock(x + step.x)
    s, y, ratio = step.x, new_g - g, (new_f - f) / step.fun
    pairs.append((s, y))
    if s @ y > 0:
        scale = y @ y / (s @ y)
    if ratio > 1e-4:
        x, f, g = x + s, new_f, new_g
    if ratio < 0.1:
        radius = step.x_norm / 2
    elif ratio > 0.75 and step.on_boundary:
        radius *= 2
    steps += 1

print(f"{steps} steps")
print(f"largest error: {abs(x - 1).max():.1e}")
