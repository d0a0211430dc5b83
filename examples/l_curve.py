"""Draw the L-curve of a deblurring problem, and pick the radius by the discrepancy principle.

All the steps have the same J, so a `LeastSquaresSolver` soon decomposes it, and each further step
costs a few products. Usage: l_curve.py [FILE]. It needs Matplotlib and SciPy.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

import galahad_trs

t = np.linspace(0, 1, 200)
J = np.exp(-(((t[:, None] - t) / 0.05) ** 2)) / 18
truth = np.sin(2 * np.pi * t) ** 2
noise = 1e-3 * np.random.default_rng(0).standard_normal(len(t))
b = J @ truth + noise

with galahad_trs.LeastSquaresSolver(J) as solver:

    def misfit(radius: float) -> float:
        return np.sqrt(2 * solver.solve(b, radius).fun)

    radii = np.geomspace(1, 100, 300)
    misfits = [misfit(radius) for radius in radii]
    # The misfit should be the size of the noise.
    chosen = brentq(lambda radius: misfit(radius) - np.linalg.norm(noise), radii[0], radii[-1])
    x = solver.solve(b, chosen).x

print(f"radius {chosen:.3f}; the true norm is {np.linalg.norm(truth):.3f}")
print(f"largest error: {abs(x - truth).max():.3f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
left.loglog(misfits, radii)
left.plot(np.linalg.norm(noise), chosen, "o", color="C3", label="discrepancy principle")
left.set(xlabel=r"$\|Jx - b\|$", ylabel=r"$\|x\|$", title="The L-curve")
left.legend()
right.plot(t, b, ".", color="0.7", label="blurred data")
right.plot(t, truth, color="black", label="truth")
right.plot(t, x, "--", color="C3", label="solution")
right.set(xlabel="$t$", title="The solution at that radius")
right.legend(loc="upper right")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "l_curve.png", dpi=90)
