"""One step in a ball, for each form of H and of A."""

from collections.abc import Callable
from functools import partial
from typing import Any

import families
import numpy as np
import oracle
import peers
import programs
import scipy.sparse as sp
import structures
import workloads
from oracle import Problem
from programs import Array, by_eigh, by_factors, gershgorin
from races import Call, Case, Generator, Race, run

from galahad_trs import Result, solve

RTOL = 1e-6


def is_same(step: Result, x: Array) -> bool:
    return step.certified and np.linalg.norm(step.x - x) <= 1e-6 * np.linalg.norm(x)


def beside(p: Problem, others: dict[str, Call]) -> Race:
    return Race(partial(solve, p.H, p.g, p.radius, A=p.A), others, is_same)


def dense(rng: Generator, n: int, model: Callable[..., Any]) -> Race:
    p = families.pose(model, "ball", n, 0)
    others = {
        "`eigh`": partial(by_eigh, p.H, p.g, p.radius),
        "Cholesky": partial(
            by_factors, programs.dense_factors(p.H), p.g, p.radius, gershgorin(p.H)
        ),
        "SciPy's step": partial(peers.scipy_exact, p),
        "TRS": partial(peers.official_trs, p, peers.pack(p.H), definite_linear_solver="potr "),
    }
    return beside(p, others)._replace(is_right=lambda step, _: not oracle.fault(p, step.x))


def sparse(p: Problem) -> Race:
    H, negativity, packed = programs.for_cholmod(p.H), gershgorin(p.H), peers.pack(p.H)
    others = {
        "CHOLMOD": lambda: by_factors(programs.cholmod_factors(H), p.g, p.radius, negativity),
        "TREK": partial(peers.official_trek, p, packed),
        "TRS": partial(peers.official_trs, p, packed),
    }
    return beside(p, others)


def grid(rng: Generator, n: int, dimensions: int) -> Race:
    return sparse(workloads.grid(n, dimensions))


def graph(rng: Generator, n: int, edges: Callable[[Generator, int], Any]) -> Race:
    """A graph's Laplacian, shifted to be indefinite."""
    B = edges(rng, n)
    H = sp.csr_array(B.T @ B - 0.3 * sp.eye_array(n))
    return sparse(Problem(H, rng.standard_normal(n), 3 * n**0.5))


def inexact(rng: Generator, n: int, dimensions: int) -> Race:
    p = workloads.grid(n, dimensions)
    return Race(
        partial(solve, p.H, p.g, p.radius, rtol=RTOL),
        {"Lanczos": partial(programs.by_lanczos, p.H, p.g, p.radius, RTOL)},
        lambda step, x: np.isclose(step.fun, p.objective(x), rtol=RTOL),
    )


def diagonal(rng: Generator, n: int) -> Race:
    p = Problem(rng.standard_normal(n), rng.standard_normal(n), 0.3 * n**0.5)
    newton = partial(programs.by_newton, p.H, p.g, p.radius)
    return beside(
        p, {"Newton's method": newton, "TRS": partial(peers.official_trs, p, peers.pack(p.H))}
    )


def banded(rng: Generator, shape: tuple[int, int], radius: float) -> Race:
    """It is positive definite. The shape is the half-width, and then n."""
    width, n = shape
    band = np.asfortranarray(rng.uniform(-1, 1, (width + 1, n)) / width**0.5)
    band[0] = 2
    L = sp.dia_array((band[1:], -np.arange(1, width + 1)), shape=(n, n)).tocsr()
    p = Problem(
        sp.csr_array(L + L.T + 2 * sp.eye_array(n)), rng.standard_normal(n) / n**0.5, radius
    )
    return beside(
        p, {"Band Cholesky": partial(by_factors, programs.band_factors(band), p.g, radius)}
    )


def dense_rows(rng: Generator, shape: tuple[int, int]) -> Race:
    (m, n), A = shape, rng.standard_normal(shape)
    B = rng.standard_normal((n, n))
    p = Problem((B + B.T) / (2 * n) ** 0.5, rng.standard_normal(n) / n**0.5, 3.0, A=A)

    def in_null_space() -> Array:
        Z = np.linalg.qr(A.T, "complete")[0][:, m:]
        return Z @ by_eigh(Z.T @ p.H @ Z, p.g @ Z, p.radius)

    return beside(p, {"QR and `eigh`": in_null_space})


def diagonal_with_rows(rng: Generator, A: Any, peer: str, factors: Callable[..., Any]) -> Race:
    """The radius is the one at which the multiplier is 1."""
    d, g = rng.uniform(0.01, 2, A.shape[1]), rng.standard_normal(A.shape[1])
    factorize = factors(d, A)
    p = Problem(d, g, np.linalg.norm(factorize(1)(g)), A=A)
    return beside(p, {peer: partial(by_factors, factorize, g, p.radius)})


def long_rows(rng: Generator, shape: tuple[int, int]) -> Race:
    A = rng.standard_normal(shape)
    return diagonal_with_rows(rng, A, "Schur complements", programs.schur_factors)


def beside_lu(rng: Generator, A: Any, order: str = "COLAMD") -> Race:
    return diagonal_with_rows(rng, A, "`splu`", partial(programs.kkt_factors, order=order))


def heated_plate(rng: Generator, n: int) -> Race:
    L = structures.laplacian(n // 2, 2)
    return beside_lu(rng, sp.hstack([L, -sp.eye_array(n // 2) * 2 / n], format="csr"))


def damped_spring(rng: Generator, n: int) -> Race:
    """Position, speed and force, with the first two fixed at both ends."""
    steps = n // 3
    now, later, h = sp.eye_array(steps, steps + 1), sp.eye_array(steps, steps + 1, k=1), 9 / steps
    speed = [h * now, later - (1 - h / 5) * now, -h * sp.eye_array(steps)]
    dynamics = sp.block_array([[later - now, -h * now, None], speed])
    ends = sp.eye_array(3 * steps + 2, format="csr")[[0, steps, steps + 1, 2 * steps + 1]]
    return beside_lu(rng, sp.vstack([dynamics, ends], format="csr"))


def transport(rng: Generator, n: int) -> Race:
    side = round(n**0.5)
    eye, ones = sp.eye_array(side), np.ones((1, side))
    A = sp.vstack([sp.kron(eye, ones), sp.kron(ones, eye)], format="csr")[:-1]
    return beside_lu(rng, A, "NATURAL")  # since the default order takes minutes here


SPARSE = [
    Case("Sparse", "A 2-D grid", partial(grid, dimensions=2), [50**2, 200**2]),
    Case("Sparse", "A 3-D grid", partial(grid, dimensions=3), [12**3, 24**3]),
    Case(
        "Sparse",
        "A 3-D mesh",
        partial(graph, edges=partial(structures.cloud, dimensions=3)),
        [10_000],
    ),
    Case("Sparse", "A network with hubs", partial(graph, edges=structures.hubs), [8000]),
    Case("Sparse", "Crossed effects", partial(graph, edges=structures.crossed_effects), [5000]),
]
BANDS = [(1, 100_000), (16, 30_000), (100, 10_000)]
CASES = [
    *(
        Case("Dense", model.__name__, partial(dense, model=model), [3, 10, 30, 100, 300, 1000])
        for model in workloads.MODELS
    ),
    *SPARSE,
    Case("Sparse, with `rtol`", "A 2-D grid", partial(inexact, dimensions=2), [50**2, 300**2]),
    Case("Sparse, with `rtol`", "A 3-D grid", partial(inexact, dimensions=3), [12**3, 40**3]),
    Case("Diagonal", "Indefinite", diagonal, [1000, 30_000, 1_000_000]),
    Case("Bands", "On the boundary", partial(banded, radius=0.3), BANDS),
    Case("Bands", "A Newton step", partial(banded, radius=1000), BANDS),
    Case("Dense rows of `A`", "A dense H", dense_rows, [(25, 50), (20, 200), (500, 1000)]),
    Case("Dense rows of `A`", "A diagonal H", long_rows, [(1, 20_000), (100, 20_000)]),
    Case("Sparse rows of `A`", "A heated plate", heated_plate, [5000, 45_000]),
    Case("Sparse rows of `A`", "A damped spring", damped_spring, [5000, 50_000]),
    Case("Sparse rows of `A`", "Transportation", transport, [70**2, 220**2]),
]

if __name__ == "__main__":
    run(CASES)
