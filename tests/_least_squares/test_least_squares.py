"""`solve_least_squares`."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from galahad_trs import TRSError, solve_least_squares

SEEDS = st.integers(0, 2**32)


@pytest.fixture(params=["dense", "sparse"], scope="module")
def form(request):
    return np.array if request.param == "dense" else pytest.importorskip("scipy.sparse").csr_array


def conditioned(rng, rows, n, condition):
    U, V = (np.linalg.qr(rng.standard_normal((k, n)))[0] for k in (rows, n))
    return U * np.geomspace(1, 1 / condition, n) @ V.T


@pytest.mark.parametrize("variant", ["ball", "sphere", "M", "A", "M_A_sphere"])
@pytest.mark.parametrize("shape", [(12, 5), (5, 5), (3, 8), (1, 1), (70, 45), (20, 45)])
@settings(max_examples=8)
@given(seed=SEEDS, deficient=st.booleans())
def test_it_is_the_global_minimizer(form, shape, variant, seed, deficient):
    rng, n = np.random.default_rng(seed), shape[1]
    J, b, B = (rng.standard_normal(size) for size in (shape, shape[0], (n, n)))
    if deficient:
        J[:, 0], J[:, n // 2] = J[:, -1], 0
    M = B @ B.T / n + 0.1 * np.eye(n) if "M" in variant else None
    A = np.r_[B[: n // 3], 2 * B[: n // 3]] if "A" in variant and n > 2 else None
    p = oracle.Problem(J.T @ J, -J.T @ b, 10 ** rng.uniform(-2, 2), M, A, "sphere" in variant)
    result = solve_least_squares(form(J), b, p.radius, M=M, A=A, equality=p.equality)
    assert oracle.fault(p, result.x) is None
    assert result.fun == pytest.approx(np.sum((J @ result.x - b) ** 2) / 2, rel=1e-9, abs=1e-20)
    r = p.H @ result.x + p.g + result.multiplier * (result.x if M is None else M @ result.x)
    assert_allclose(r + (0 if A is None else A.T @ result.y), 0, atol=1e-7)


def test_what_the_normal_equations_lose(form):
    J = np.array([[1, 1], [1e-8, 0], [0, 1e-8]])
    assert_allclose(solve_least_squares(form(J), J @ [1, -1], 10).x, [1, -1], rtol=1e-6)


@settings(max_examples=10)
@given(seed=SEEDS, span=st.sampled_from([0, 12]), n=st.sampled_from([4, 50]))
def test_an_ill_conditioned_consistent_problem(form, seed, span, n):
    rng = np.random.default_rng(seed)
    J, d = conditioned(rng, 80, n, 1e8 if form is np.array else 1e7), 10 ** rng.uniform(0, span, n)
    z = rng.standard_normal(n)
    x = solve_least_squares(form(J * d), J @ z, 100).x
    assert np.linalg.norm(x * d - z) <= 1e-6 * np.linalg.norm(z)


@settings(max_examples=15)
@given(seed=SEEDS, condition=st.sampled_from([10, 1e6]), multiplier=st.floats(-8, 8))
def test_a_planted_boundary_step_in_different_units(form, seed, condition, multiplier):
    rng = np.random.default_rng(seed)
    J, d = conditioned(rng, 30, 10, condition), 10 ** rng.uniform(0, 10, 10)
    stacked = np.r_[J, np.diag(10 ** (multiplier / 2) / d)]
    b, sizes = rng.standard_normal(30), np.linalg.norm(stacked, axis=0)
    x = np.linalg.lstsq(stacked / sizes, np.r_[b, 0 * d], rcond=None)[0] / sizes / d
    result = solve_least_squares(form(J * d), b, np.linalg.norm(x))
    assert result.fun == pytest.approx(np.sum((J @ (d * x) - b) ** 2) / 2, rel=1e-8)


def test_beyond_its_range_a_sparse_problem_is_right_or_raises(sp):
    for condition in (1e9, 1e13):
        rng = np.random.default_rng(0)
        J, z = conditioned(rng, 3000, 40, condition), rng.standard_normal(40)
        try:
            error = np.linalg.norm(solve_least_squares(sp.csr_array(J), J @ z, 100).x - z)
        except TRSError:
            error = 0
        assert error <= 1e-14 * condition * np.linalg.norm(z)


@pytest.mark.parametrize("radius", [1e-12, 1e-30, 1e-100])
def test_a_tiny_radius_gives_steepest_descent(form, radius):
    J, b = np.array([[1.0, 2], [3, 4], [5, 7]]), np.array([1, -1, 1])
    result, size = solve_least_squares(form(J), b, radius), np.linalg.norm(J.T @ b)
    assert_allclose(result.x / radius, J.T @ b / size, rtol=1e-9)
    assert result.multiplier * radius == pytest.approx(size, rel=1e-9)


@pytest.mark.parametrize("deficient", [False, True])
def test_a_sparse_problem_too_large_to_be_dense_at_the_end_of_its_range(sp, deficient):
    rng = np.random.default_rng(0)
    J = sp.block_diag([sp.coo_array(conditioned(rng, 6, 4, 1e7)) for _ in range(200)], "csr")
    J, z = sp.hstack([J, J[:, :50]]) if deficient else J, rng.standard_normal(800 + 50 * deficient)
    x = solve_least_squares(J, J @ z, 1e4).x
    assert np.linalg.norm(J @ (x - z)) <= 1e-13 * np.linalg.norm(z)
    assert deficient or np.linalg.norm(x - z) <= 1e-6 * np.linalg.norm(z)


def test_on_a_sphere_with_unknowns_that_j_leaves_out(sp):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        J, b, A = (rng.standard_normal(size) for size in ((20, 45), 20, (15, 45)))
        J[:, 0] = 0
        result = solve_least_squares(sp.csr_array(J), b, 30, A=A, equality=True)
        assert_allclose(np.r_[J, A] @ result.x, np.r_[b, np.zeros(15)], atol=1e-9)
        assert np.linalg.norm(result.x) == pytest.approx(30, rel=1e-9)


def test_a_large_sparse_problem(sp):
    n = 50_000
    J = sp.diags_array([1.0, -1], offsets=[0, -1], shape=(n + 1, n))
    x = np.sin(np.linspace(0, 3, n))
    assert_allclose(solve_least_squares(J, J @ x, np.inf).x, x, atol=1e-9)


def test_a_dense_rank_deficient_problem_gives_the_shortest_step():
    rng = np.random.default_rng(0)
    J, b = rng.standard_normal((9, 3)) @ rng.standard_normal((3, 6)), rng.standard_normal(9)
    assert_allclose(solve_least_squares(J, b, 1e6).x, np.linalg.pinv(J, 1e-10) @ b)


@pytest.mark.parametrize("equality", [False, True])
def test_zeros(form, equality):
    for J, b in ((np.zeros((3, 2)), np.ones(3)), (np.eye(3, 2), np.zeros(3))):
        result = solve_least_squares(form(J), b, 2, equality=equality)
        assert result.x_norm == pytest.approx(2 * equality)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"J": [1, 2]}, "J must be a matrix"),
        ({"J": [[np.nan, 0], [0, 1]]}, "J must be finite"),
        ({"b": [1, 2, 3]}, "b has shape"),
        ({"b": [1, np.inf]}, "b must be finite"),
        ({"radius": 0}, "radius must be positive"),
        ({"M": [1, -1]}, "M must be positive definite"),
        ({"M": np.eye(3)}, "M has shape .* J has 2"),
        ({"A": [1, 2, 3]}, "A has shape .* J has"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        solve_least_squares(**{"J": np.eye(2), "b": [1, 2], "radius": 1} | change)
