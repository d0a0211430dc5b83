"""Sparse matrices with the structures of applications."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

Generator = np.random.Generator


def differences(n: int) -> sp.csr_array:
    return incidence(np.arange(1, n), np.arange(n - 1))


def second_differences(n: int) -> sp.csr_array:
    return differences(n - 1) @ differences(n)


def laplacian(n: int, dimensions: int) -> sp.csr_array:
    """On a line, square or cube of n points, with fixed edges."""
    side = round(n ** (1 / dimensions))
    L = line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    for _ in range(dimensions - 1):
        L = sp.kronsum(L, line)
    return sp.csr_array(L)


def incidence(i: np.ndarray, j: np.ndarray) -> sp.csr_array:
    """A row for each edge of a graph."""
    rows = np.tile(np.arange(len(i)), 2)
    return sp.csr_array((np.repeat([1.0, -1], len(i)), (rows, np.r_[i, j])))


def cloud(rng: Generator, n: int, dimensions: int) -> sp.csr_array:
    """Scattered points, each joined to its nearest neighbours: an unstructured mesh."""
    points = rng.random((n, dimensions))
    near = KDTree(points).query(points, 2 * dimensions + 1)[1][:, 1:]
    return incidence(np.repeat(np.arange(n), near.shape[1]), near.ravel())


def lattice(n: int) -> sp.csr_array:
    """The edges of a square of n points."""
    nodes = np.arange(n).reshape(round(n**0.5), -1)
    return incidence(
        np.r_[nodes[1:].flat, nodes[:, 1:].flat], np.r_[nodes[:-1].flat, nodes[:, :-1].flat]
    )


def hubs(rng: Generator, n: int) -> sp.csr_array:
    """A network in which a few nodes have most of the edges."""
    later = np.repeat(np.arange(1, n), 2)
    return incidence(later, (later * rng.random(len(later)) ** 3).astype(int))


def crossed_effects(rng: Generator, n: int) -> sp.csr_array:
    """The design of a regression in which each subject meets six of 300 items."""
    subjects = np.repeat(np.arange(n - 300), 6)
    return incidence(subjects, rng.integers(n - 300, n, len(subjects)))
