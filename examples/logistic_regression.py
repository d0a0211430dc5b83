"""Fit a logistic regression to raw covariates, whose units differ by ten powers of ten."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from galahad_trs.optimize import trust_exact

rng = np.random.default_rng(0)
age, area = rng.uniform(18, 80, 5000), rng.uniform(0, 2000, 5000)
X = np.c_[np.ones(5000), age, area, area**2, area**3]
truth = np.array([-2, 0.02, 4e-3, -4e-6, 1e-9])
y = rng.random(5000) < expit(X @ truth)


def fit(X: np.ndarray) -> np.ndarray:
    return minimize(
        lambda w: np.sum(np.logaddexp(0, X @ w) - y * (X @ w)),
        np.zeros(X.shape[1]),
        jac=lambda w: X.T @ (expit(X @ w) - y),
        hess=lambda w: X.T * (expit(X @ w) * expit(-X @ w)) @ X,
        method=trust_exact,
    ).x


weights = fit(X)
print("fitted:", *(f"{w:10.3g}" for w in weights))
print("true:  ", *(f"{w:10.3g}" for w in truth))

# Orthonormal columns pose the same problem with no trouble from units.
Q = np.linalg.qr(X / X.max(axis=0))[0]
print(f"largest error: {abs(expit(X @ weights) - expit(Q @ fit(Q))).max():.1e} in a probability")
