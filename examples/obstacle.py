"""Stretch a membrane over two bumps, and draw where it touches them.

Usage: obstacle.py [FILE]. It needs Matplotlib.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize

from galahad_trs.optimize import trust_krylov

side = 120
s, t = np.meshgrid(*[np.linspace(0, 1, side + 2)[1:-1]] * 2)
bumps = (
    0.3 - 4 * (s - 0.33) ** 2 - 4 * (t - 0.4) ** 2,
    0.25 - 9 * (s - 0.72) ** 2 - 3 * (t - 0.6) ** 2,
)
obstacle = np.maximum(np.maximum(*bumps), 0).ravel()
line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
L = sp.kronsum(line, line, format="csr")

result = minimize(
    lambda u: u @ (L @ u) / 2,
    obstacle,
    jac=lambda u: L @ u,
    hess=lambda u: L,
    bounds=Bounds(obstacle, np.inf),
    method=trust_krylov,
    tol=1e-9,
)
touches = result.x == obstacle  # an active bound is met exactly
print(f"{result.nit} iterations; {touches.sum()} of {side**2} nodes touch")
print(f"largest error: {abs(np.minimum(result.jac, result.x - obstacle)).max():.1e}")

figure = plt.figure(figsize=(8, 3.4), layout="constrained")
u, left, right = result.x.reshape(s.shape), figure.add_subplot(121), figure.add_subplot(122)
left.contourf(s, t, touches.reshape(s.shape), [0.5, 1.5], colors="C1")
left.contour(s, t, u, 10, linewidths=0.8)
left.plot([0, 1], [t[side // 2, 0]] * 2, "k:")
left.set(aspect="equal", title="Height, and contact in orange")
right.fill_between(s[0], obstacle.reshape(s.shape)[side // 2], color="C1", label="obstacle")
right.plot(s[0], u[side // 2], label="membrane")
right.set(title="Along the dotted line")
right.legend(loc="lower center")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "obstacle.png", dpi=90)
