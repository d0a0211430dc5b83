"""Fit a damped oscillation, give the standard errors of its parameters, and plot it.

Usage: curve_fit.py [FILE]. It needs Matplotlib.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from galahad_trs.optimize import curve_fit

TRUTH = {"amplitude": 2.0, "damping": 0.4, "frequency": 3.0, "phase": 0.5}


def curve(t: np.ndarray, a: float, damping: float, frequency: float, phase: float) -> np.ndarray:
    return a * np.exp(-damping * t) * np.cos(frequency * t + phase)


t = np.linspace(0, 8, 120)
y = curve(t, *TRUTH.values()) + 0.1 * np.random.default_rng(0).standard_normal(len(t))
popt, pcov = curve_fit(curve, t, y, [1, 1, 2.5, 0], bounds=([0, 0, 0, -np.pi], None))
for name, value, error in zip(TRUTH, popt, np.sqrt(pcov.diagonal()), strict=True):
    print(f"{name:10} {value:.3f} +- {error:.3f}  (truly {TRUTH[name]})")

figure, axes = plt.subplots(figsize=(7, 3), layout="constrained")
axes.plot(t, y, ".", label="data")
axes.plot(fine := np.linspace(0, 8, 600), curve(fine, *popt), label="fit")
axes.set(xlabel="t", ylabel="y")
axes.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "curve_fit.png", dpi=90)
