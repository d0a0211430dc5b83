"""Undo a blur by norm-constrained least squares: minimize ||Jx - b|| with ||x|| <= radius.

The radius is chosen by the discrepancy principle: the misfit should be the size of the noise.
"""

import numpy as np

import galahad_trs

t = np.linspace(0, 1, 200)
J = np.exp(-(((t[:, None] - t) / 0.05) ** 2)) / 18
truth = np.sin(2 * np.pi * t) ** 2
noise = 1e-3 * np.random.default_rng(0).standard_normal(len(t))
b = J @ truth + noise

low, high = 0.0, 100.0
for _ in range(20):
    radius = (low + high) / 2
    fit = galahad_trs.solve_least_squares(J, b, radius)
    x, too_small = fit.x, fit.fun > noise @ noise / 2
    low, high = (radius, high) if too_small else (low, radius)

print(f"radius {radius:.3f}; the true norm is {np.linalg.norm(truth):.3f}")
print(f"largest error: {abs(x - truth).max():.3f}")
print(f"without the constraint: {abs(np.linalg.lstsq(J, b, rcond=None)[0] - truth).max():.3g}")
