"""Find the best rank-one fit uu' to a large matrix, with only Hessian-vector products.

The start, u = 0, is a saddle point at which the gradient vanishes.
"""

import numpy as np
from scipy.optimize import minimize

from galahad_trs.optimize import trust_krylov

n = 100_000
truth = np.sin(np.linspace(0, 9, n)) / 100
noise = np.random.default_rng(0).uniform(-1e-3, 1e-3, n)


def times_S(v: np.ndarray) -> np.ndarray:
    """S = truth truth' + diag(noise) would take 80 GB."""
    return truth * (truth @ v) + noise * v


result = minimize(
    lambda u: (u @ u) ** 2 / 4 - u @ times_S(u) / 2,  # ||uu' - S||^2 / 4, less a constant
    np.zeros(n),
    jac=lambda u: (u @ u) * u - times_S(u),
    hessp=lambda u, v: (u @ u) * v + 2 * (u @ v) * u - times_S(v),
    method=trust_krylov,
    tol=1e-8,
)
print(f"{result.nit} iterations and {result.nhev} products")
print(f"largest error: {abs(result.x * np.sign(result.x @ truth) - truth).max():.1e}")
