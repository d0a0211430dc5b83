"""Fit a damped oscillation, give the standard errors of its parameters, and plot it.

Usage: curve_fit.py [FILE]. It needs Matplotlib.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from galahad_trs.optimize import least_squares

TRUTH = {"amplitude": 2.0, "damping": 0.4, "frequency": 3.0, "phase": 0.5}


def curve(p: np.ndarray, t: np.ndarray) -> np.ndarray:
    return p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t + p[3])


t, truth = np.linspace(0, 8, 120), np.array(list(TRUTH.values()))
y = curve(truth, t) + 0.1 * np.random.default_rng(0).standard_normal(len(t))
fit = least_squares(lambda p: curve(p, t) - y, [1, 1, 2.5, 0], bounds=([0, 0, 0, -np.pi], np.inf))

# The covariance is variance * inv(J'J). Taking it from J itself keeps twice the digits.
variance = 2 * fit.cost / (len(t) - len(fit.x))
errors = np.sqrt(variance) * np.linalg.norm(np.linalg.pinv(fit.jac), axis=1)
for name, value, error in zip(TRUTH, fit.x, errors, strict=True):
    print(f"{name:10} {value:.3f} +- {error:.3f}  (truly {TRUTH[name]})")

figure, axes = plt.subplots(figsize=(7, 3), layout="constrained")
axes.plot(t, y, ".", label="data")
axes.plot(fine := np.linspace(0, 8, 600), curve(fit.x, fine), label="fit")
axes.set(xlabel="t", ylabel="y")
axes.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "curve_fit.png", dpi=90)
