"""Smooth functions to minimize, with sparse Hessians."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import rosen, rosen_der
from scipy.special import expit
from structures import Generator, cloud, laplacian, lattice, second_differences

Array = np.ndarray


class Task(NamedTuple):
    fun: Callable[[Array], float]
    jac: Callable[[Array], Array]
    hess: Callable[[Array], Any]
    x0: Array


def double_wells(rng: Generator, B: sp.csr_array, depth: float) -> Task:
    L = sp.csr_array(B.T @ B)
    return Task(
        lambda x: x @ (L @ x) / 2 + depth * np.sum(np.cos(x)),
        lambda x: L @ x - depth * np.sin(x),
        lambda x: L - sp.diags_array(depth * np.cos(x)),
        rng.uniform(-0.1, 0.3, L.shape[0]),
    )


def stiff_spline(rng: Generator, n: int) -> Task:
    D = second_differences(n)
    y, P = np.cos(np.linspace(0, 9, n)) + rng.laplace(0, 0.3, n), sp.csr_array(5e3 * D.T @ D)
    return Task(
        lambda x: 2.5e3 * np.sum((D @ x) ** 2) + np.hypot(1, x - y).sum(),
        lambda x: 5e3 * (D.T @ (D @ x)) + (x - y) / np.hypot(1, x - y),
        lambda x: P + sp.diags_array(np.hypot(1, x - y) ** -3),
        np.zeros(n),
    )


def sparse_logistic(rng: Generator, n: int) -> Task:
    X = sp.random_array((6 * n, n), density=3 / n, rng=rng, format="csr")
    y = rng.random(6 * n) < expit(X @ rng.standard_normal(n))
    return Task(
        lambda w: np.sum(np.logaddexp(0, X @ w) - y * (X @ w)) + w @ w / 20,
        lambda w: X.T @ (expit(X @ w) - y) + w / 10,
        lambda w: X.T @ (X * (expit(X @ w) * expit(-X @ w))[:, None]) + sp.eye_array(n) / 10,
        np.zeros(n),
    )


def lattice_wells(rng: Generator, n: int) -> Task:
    return double_wells(rng, lattice(n), 0.02)


def mesh_wells(rng: Generator, n: int) -> Task:
    return double_wells(rng, cloud(rng, n, 3), 0.2)


def rosenbrock(rng: Generator, n: int) -> Task:
    def hess(x: Array) -> sp.sparray:
        diagonal = np.r_[1200 * x[:-1] ** 2 - 400 * x[1:] + 2, 0] + np.r_[0, np.full(n - 1, 200)]
        coupling = -400 * x[:-1]
        return sp.diags_array([coupling, diagonal, coupling], offsets=[-1, 0, 1], format="csr")

    return Task(rosen, rosen_der, hess, np.zeros(n))


def membrane(rng: Generator, n: int) -> Task:
    """It is fixed at the edge, and sags under its weight."""
    L, weight = laplacian(n, 2), np.full(n, 20 / n)
    return Task(
        lambda x: x @ (L @ x / 2 + weight), lambda x: L @ x + weight, lambda x: L, 0 * weight
    )
