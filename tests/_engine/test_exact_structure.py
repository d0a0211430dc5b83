"""Problems with exact structure, through every entry. None may be wrong, and none refused."""

from fractions import Fraction

import exact_structure
import numpy as np
import oracle
import pytest
from through_capi import solve_with_capi, solve_with_trs

from galahad_trs import Solver, solve, solve_batch, solve_least_squares, trs


def entries(p, J, b):
    """Each gives x, and the objective that it reports."""
    n, units = len(p.g), 2.0 ** np.random.default_rng(0).integers(-30, 31, len(p.g))
    across = np.outer(units, units)

    def taken(result, unit=1, offset=0):
        assert np.all(result.certified)
        return np.ravel(result.x) * unit, np.ravel(result.fun)[0] - offset

    def reused():
        solver = Solver(p.H, M=p.M, A=p.A)
        solver.solve(np.arange(n) % 3 - 1, 3)
        return taken(solver.solve(p.g, p.radius))

    def through_trs():
        x, _ = solve_with_trs(p)
        assert trs.information()["status"] == 0
        return x, trs.information()["obj"] - 1

    yield lambda: taken(solve(**vars(p)))
    yield lambda: taken(
        solve(p.H * across, p.g * units, p.radius, M=p.M * across, A=p.A * units), units
    )
    yield reused
    if J is not None:
        yield lambda: taken(solve_least_squares(J, b, p.radius, M=p.M, A=p.A), offset=b @ b / 2)
    if p.radius < np.inf:
        yield lambda: taken(solve_batch(p.H[None], p.g[None], p.radius, M=p.M, A=p.A))
        yield through_trs


@pytest.mark.parametrize("structure", exact_structure.STRUCTURES)
def test_every_entry_agrees_with_the_reference(structure):
    judged = 0
    for seed in range(120):
        p, J, b = exact_structure.pose(structure, seed)
        best = exact_structure.shortest_minimizer(p)
        if best is not None and np.isnan(best).any():
            continue
        for entry in entries(p, J, b):
            judged += 1
            if best is None:
                with pytest.raises(ValueError, match="unbounded"):
                    entry()
                continue
            x, reported = entry()
            least = p.objective(best)
            allowed = 1e-9 * (1 + abs(least)) + 1e-13 * abs(x) @ (abs(p.g) + abs(p.H) @ abs(x))
            assert max(abs(p.objective(x) - least), abs(reported - least)) <= allowed, seed
            assert p.norm(x) <= min(p.radius * (1 + 1e-9), 1e4 * (1 + p.norm(best))), seed
            assert abs(p.A @ x).max() <= 1e-9 * abs(p.A).max() * (1 + abs(x).sum()), seed
    assert judged > 400


@pytest.mark.parametrize("curved", [6, 60])
@pytest.mark.parametrize("radius", [1, 100])
def test_unknowns_with_no_curvature_agree_with_plain_trs(curved, radius):
    for rng in map(np.random.default_rng, range(20)):
        H = np.diag(np.r_[rng.uniform(1, 2, curved), 0, 0])
        A, g = rng.standard_normal((3, curved + 2)), rng.standard_normal(curved + 2)
        theirs = solve_with_capi(p := oracle.Problem(H, g, radius, A=A))
        ours = solve(**vars(p))
        assert (theirs.status, ours.fun) == (0, pytest.approx(theirs.inform.obj, rel=1e-9))
        assert oracle.misreport(p, ours) is None


def test_two_unknowns_with_no_curvature():
    rng = np.random.default_rng(0)
    A, g = rng.standard_normal((3, 8)), rng.standard_normal(8)
    assert solve([1, 1, 1, 1, 1, 1, 0, 0], g, 100, A=A).fun == pytest.approx(-2.5369, abs=1e-4)


@pytest.mark.parametrize("noise", [0, 1e-16, 1e-14, 1e-12])
def test_g_in_or_near_the_row_space(noise):
    for rng in map(np.random.default_rng, range(60)):
        A = exact_structure.network(rng)[1]
        m, n = A.shape
        g = A.T @ (rng.standard_normal(m) * 10 ** rng.uniform(-3, 3, m) * (rng.random(m) < 0.3))
        g *= 1 + noise * rng.standard_normal(n)
        step = solve(rng.uniform(1, 100, n), g, 10 ** rng.uniform(-2, 3), A=A)
        assert step.certified
        assert step.x_norm <= 1e-10 * np.linalg.norm(g)
        assert step.fun <= 0


@pytest.mark.parametrize(("n", "rank"), [(20, 2), (200, 100), (700, 2), (700, 5)])
@pytest.mark.parametrize("radius", [1e6, np.inf])
def test_an_exact_gram_matrix_of_low_rank_gives_a_short_minimizer(n, rank, radius):
    for rng in map(np.random.default_rng, range(3)):
        J, x = rng.integers(0, 4, (rank, n)) * 1.0, rng.integers(-2, 3, n) * 1.0
        step = solve(J.T @ J, -J.T @ (J @ x), radius)
        assert step.fun == pytest.approx(-np.sum((J @ x) ** 2) / 2, rel=1e-9)
        assert step.x_norm <= 10 * np.linalg.norm(x)


def test_nonnegative_least_squares_with_a_heavy_row():
    pytest.importorskip("scipy", "1.15", "its nnls solves the normal equations, so is no reference")
    nnls, exact = pytest.importorskip("scipy.optimize").nnls, np.vectorize(Fraction, "O")
    proven = 0
    for rng in map(np.random.default_rng, range(1500)):
        J = rng.standard_normal(rng.integers(4, 13, 2))
        b = rng.standard_normal(len(J))
        J[0] *= 10.0 ** rng.integers(8, 13)
        step, other = (
            solve_least_squares(J, b, np.inf, bounds=(0, None)),
            nnls(J, b, maxiter=999)[0],
        )
        ours, theirs = (
            float(np.sum((exact(J) @ exact(x) - exact(b)) ** 2)) ** 0.5 for x in (step.x, other)
        )
        rounding = 1e-15 * np.linalg.norm(abs(J) @ (step.x + other))
        assert not step.certified or ours <= 1.01 * theirs + rounding
        proven += step.certified
    assert proven >= 1400


@pytest.mark.parametrize("n", [5, 14, 34, 400, 5000])
def test_a_singular_box_that_is_unbounded_raises(sp, n):
    D = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n), format="csr")
    for rng in map(np.random.default_rng, range(4)):
        g = rng.integers(-3, 3, n) * 1.0
        g[0] -= g.sum() + 1  # so the objective falls along the null vector of ones
        with pytest.raises(ValueError, match="unbounded below, even within"):
            solve(D.T @ D, g, np.inf, bounds=(0, None))


@pytest.mark.parametrize("n", [400, 5000])
def test_a_slope_along_the_null_space_is_not_taken_for_rounding(sp, n):
    D = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n), format="csr")
    g = np.random.default_rng(0).integers(-3, 3, n) * 1.0
    g[0] -= g.sum() + 1
    with pytest.raises(ValueError, match="unbounded below"):
        solve(D.T @ D, g, np.inf)


@pytest.mark.parametrize("seed", range(6))
def test_a_degenerate_indefinite_box(seed, log):
    """H + multiplier I is singular at the minimizer, and many multipliers are 0 or small."""
    rng, n = np.random.default_rng(seed), 60
    B = rng.integers(-3, 4, (n + 2, n // 2))[:, rng.integers(0, n // 2, n)] * 1.0
    x = rng.integers(-8, 9, n) / 4 * (rng.random(n) < 0.3)
    lower = np.minimum(x, 0) - rng.choice([0, 0.25, 1, np.inf], n)
    upper = np.maximum(x, 0) + rng.choice([0, 0.25, 1, np.inf], n)
    z = (1.0 * (x == lower) - (x == upper)) * rng.integers(0, 3, n) * 2.0**-12
    H, g = B.T @ B - 2 * np.eye(n), z - B.T @ B @ x
    step = solve(H, g, np.linalg.norm(x), bounds=(lower, upper))
    assert step.fun == pytest.approx(x @ (g + H @ x / 2), rel=1e-9 if step.certified else 1e-6)
    assert step.factorizations <= 400
    assert log.has("the same values on the sphere")
