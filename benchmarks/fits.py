"""Whole fits: one curve, a batch of curves, and large sparse problems."""

from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from curves import CURVES, Array, Curve
from programs import fit_together
from races import Case, Generator, Race, run
from scipy.spatial.transform import Rotation
from structures import laplacian

from galahad_trs import optimize

BATCH = 2000  # curves
AGREEMENT = 0.02  # of each parameter with SciPy's, in standard errors


def agrees(popt: Array, theirs: tuple[Array, Array]) -> bool:
    return bool(np.all(abs(popt - theirs[0]) < AGREEMENT * np.sqrt(theirs[1].diagonal())))


def beside_curve_fit(peer: str, *given: Any, **options: Any) -> Race:
    theirs = {peer: partial(scipy.optimize.curve_fit, *given, **options)}
    ours = partial(optimize.curve_fit, *given, **options)
    return Race(ours, theirs, lambda fit, theirs: agrees(fit[0], theirs))


def one_curve(rng: Generator, size: Any, curve: Curve, peer: str, **options: Any) -> Race:
    given = curve.model, curve.t, curve.data(rng), curve.start(rng, 0.2)
    return beside_curve_fit(peer, *given, **options)


def many_curves(rng: Generator, size: tuple[int, int], curve: Curve) -> Race:
    Y, p0 = np.array([curve.data(rng) for _ in range(size[0])]), curve.start(rng, 0.2)
    peers = {
        "A loop over MINPACK": lambda: [
            scipy.optimize.curve_fit(curve.model, curve.t, y, p0) for y in Y
        ],
        "Stacked Levenberg-Marquardt": partial(fit_together, curve.model, curve.t, Y, p0),
    }
    ours = partial(optimize.curve_fit_batch, curve.model, curve.t, Y, p0)
    return Race(ours, peers, lambda fits, theirs: all(map(agrees, fits.popt, theirs)))


def long_curve(rng: Generator, shape: tuple[int, int]) -> Race:
    def decay(t: Array, a: float, k: float, c: float) -> Array:
        return a * np.exp(-k * t) + c

    t = np.linspace(0, 4, shape[0])
    return beside_curve_fit("MINPACK", decay, t, rng.normal(decay(t, 3, 1, 0.5), 0.1), [1, 2, 1])


def beside_trf(residuals: Any, start: Array, **options: Any) -> Race:
    ours = partial(optimize.least_squares, residuals, start, **options)
    theirs = partial(scipy.optimize.least_squares, residuals, start, x_scale="jac", **options)
    return Race(ours, {"`trf`": theirs}, lambda fit, peer: fit.cost <= peer.cost * (1 + 1e-6))


def bundle_adjustment(rng: Generator, n: int) -> Race:
    """Pinhole cameras, each with a position and three angles. Four of them see each point."""
    points, cameras = n // 3, n // 300
    point = np.repeat(np.arange(points), 4)
    camera = (rng.integers(cameras, size=(points, 1)) + np.array([0, 1, 3, 7])).ravel() % cameras
    poses = rng.normal(0, [0.3, 0.3, 0.3, 1, 1, 0.5], (cameras, 6))
    truth = np.r_[poses.ravel(), rng.uniform(-2, 2, 3 * points)]

    def image(x: Any) -> Any:
        poses, places = x[: 6 * cameras].reshape(-1, 6), x[6 * cameras :].reshape(-1, 3)
        turns = Rotation.from_euler("xyz", poses[:, :3]).as_matrix()
        local = (turns[camera] @ places[point, :, None])[..., 0] - poses[camera, 3:]
        return (local[:, :2] / (10 + local[:, 2:])).ravel()

    seen = image(truth) + 1e-3 * rng.standard_normal(2 * len(point))
    of_poses = sp.kron(sp.eye_array(cameras, format="csr")[camera], np.ones((2, 6)))
    of_places = sp.kron(sp.eye_array(points, format="csr")[point], np.ones((2, 3)))
    pattern, start = sp.hstack([of_poses, of_places], "csr"), rng.normal(truth, 0.03)
    return beside_trf(lambda x: image(x) - seen, start, jac_sparsity=pattern)


def banded_fit(rng: Generator, n: int) -> Race:
    T, data = laplacian(n, 1) + sp.eye_array(n), 1 + 2 * np.sin(np.linspace(0, 30, n))
    options = {"jac": lambda x: T + sp.diags_array(np.exp(x)), "bounds": (-1, 0.5)}
    return beside_trf(lambda x: T @ x + np.exp(x) - data, np.zeros(n), **options)


def for_each_curve(use: str, make: Any, count: int | None = None, **options: Any) -> list[Case]:
    """A size is the number of curves, or else of samples, and then that of the parameters."""
    cases = []
    for name, curve in CURVES.items():
        size = count or len(curve.t), len(curve.truth)
        cases.append(
            Case(use, name, partial(make, curve=curve, **options), [size], 1 if count else 5)
        )
    return cases


CASES = [
    *for_each_curve("Curve fits", one_curve, peer="MINPACK"),
    Case("Curve fits", "A long decay", long_curve, [(100_000, 3), (1_000_000, 3)]),
    *for_each_curve("Curve fits with bounds", one_curve, peer="`trf`", bounds=(0, np.inf)),
    *for_each_curve("Batches of fits", many_curves, BATCH),
    Case("Large sparse fits", "Bundle adjustment", bundle_adjustment, [6000, 60_000]),
    Case("Large sparse fits", "Banded, with bounds", banded_fit, [10_000, 100_000]),
]

if __name__ == "__main__":
    run(CASES)
