"""Draw how a solve finds its multiplier, for the page on the method, in plain NumPy.

Usage: method.py [FILE]. It needs Matplotlib.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import galahad_trs

rng, radius = np.random.default_rng(0), 10
d, g = np.r_[-1, rng.uniform(-0.9, 9, 399)], rng.standard_normal(400) / 4
multiplier = galahad_trs.solve(d, g, radius).multiplier


def multipliers(start: np.ndarray, factors: np.ndarray, count: int) -> list[float]:
    """On each of the growing Krylov spaces of diag(factors)."""
    V, found = start[:, None] / np.linalg.norm(start), []
    for _ in range(count):
        found.append(galahad_trs.solve(V.T @ (d[:, None] * V), V.T @ g, radius).multiplier)
        V = np.linalg.qr(np.c_[V, factors * V[:, -1]])[0]
    return found


by_products = multipliers(g, d, 60)
steps = 2 + int(np.argmax(np.array(by_products) > -d[0]))
shift = by_products[steps - 1]
by_solves = multipliers(g / (d + shift), 1 / (d + shift), 8)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
shifts = np.linspace(0.88, 1.12, 2000)
left.semilogy(shifts, np.linalg.norm(g / (d + shifts[:, None]), axis=1), label=r"$\|x(\lambda)\|$")
left.axhline(radius, color="black", linewidth=0.8, label="radius")
left.axvspan(0.5, 1, color="#0001", label="indefinite")
left.plot(by_products[:steps], [radius] * steps, "|", color="C1", markersize=14, label="Lanczos")
left.plot(multiplier, radius, "o", color="C3", label="multiplier")
left.set(xlim=(0.88, 1.12), ylim=(4, 300), xlabel=r"$\lambda$", title="Lanczos passes the pole")
left.legend(loc="upper right")
errors = [abs(np.array(each) - multiplier) + 1e-16 for each in (by_products, by_solves)]
right.semilogy(range(1, 61), errors[0], color="C1", label="products with H")
right.semilogy(steps + np.arange(1, 9), errors[1], "o-", color="C2", label="solves with one factor")
right.set(xlabel="steps", ylabel="error of the multiplier", title="One factor finishes")
right.legend(loc="lower left", fontsize="small")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "method.png", dpi=90)
