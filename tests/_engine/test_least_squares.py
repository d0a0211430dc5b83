"""`solve_least_squares`."""

from types import SimpleNamespace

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


@pytest.mark.parametrize("condition", [1e9, 1e13])
def test_beyond_its_range_a_sparse_problem_is_right_or_raises(sp, condition, log):
    rng = np.random.default_rng(0)
    J = sp.block_diag([sp.coo_array(conditioned(rng, 6, 4, condition)) for _ in range(600)], "csr")
    z = rng.standard_normal(J.shape[1])
    try:
        misfit = np.linalg.norm(J @ (solve_least_squares(J, J @ z, 100).x - z))
    except TRSError:
        misfit = 0
    assert misfit <= 1e-12 * np.linalg.norm(J @ z)
    assert log.has("Golub-Kahan")
    assert not log.has("J is made dense")


def test_beyond_that_range_a_modest_problem_is_made_dense(sp, log):
    rng = np.random.default_rng(0)
    J = sp.block_diag([sp.coo_array(conditioned(rng, 30, 15, 1e11)) for _ in range(30)], "csr")
    b = rng.standard_normal(J.shape[0])
    result, least = solve_least_squares(J, b, np.inf), np.linalg.lstsq(J.toarray(), b, 1e-15)[0]
    assert log.has("J is made dense")
    assert result.certified
    assert result.fun == pytest.approx(np.sum((J @ least - b) ** 2) / 2, rel=1e-4)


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


def operator(J):
    return SimpleNamespace(shape=J.shape, matvec=J.__matmul__, rmatvec=J.T.__matmul__)


@pytest.mark.parametrize("radius", [0.5, 1.001, 100, np.inf])
@pytest.mark.parametrize("noise", [0, 1e-6])
@pytest.mark.parametrize("shape", [(12, 12), (60, 25), (10, 300)])
def test_an_ill_posed_problem_fits_as_well_as_its_source(form, shape, noise, radius):
    s, t = (np.linspace(0, 1, k) for k in shape)
    J, x = 1 / (0.2 + (s[:, None] - t) ** 2), np.cos(3 * t)
    b, radius = J @ x + noise * np.sin(99 * s), radius * np.linalg.norm(x)
    result = solve_least_squares(form(J), b, radius)
    rival = x * min(1, radius / np.linalg.norm(x))
    rounding = 1e-13 * np.linalg.norm(abs(J) @ abs(result.x))
    assert np.linalg.norm(J @ result.x - b) <= np.linalg.norm(J @ rival - b) + rounding
    assert (result.certified, np.linalg.norm(result.x) <= radius * (1 + 1e-9)) == (True, True)


@pytest.mark.parametrize("variant", ["ball", "sphere", "M", "A", "M_A_sphere"])
@pytest.mark.parametrize("shape", [(30, 8), (300, 130), (130, 200)])
@pytest.mark.parametrize("radius", [0.1, 30])
def test_an_operator(shape, variant, radius):
    rng, n = np.random.default_rng(0), shape[1]
    J, b, B = (rng.standard_normal(size) for size in (shape, shape[0], (n, n)))
    M, A = B @ B.T / n + np.eye(n) if "M" in variant else None, B[:3] if "A" in variant else None
    p = oracle.Problem(J.T @ J, -J.T @ b, radius, M, A, "sphere" in variant)
    result = solve_least_squares(operator(J), b, radius, M=M, A=A, equality=p.equality)
    assert oracle.fault(p, result.x) is None
    assert result.certified == (n <= 100)


def test_rtol_saves_products():
    rng = np.random.default_rng(0)
    J, b = conditioned(rng, 300, 150, 30), rng.standard_normal(300)
    rough, fine = (solve_least_squares(operator(J), b, 1e3, rtol=rtol) for rtol in (1e-2, None))
    assert np.linalg.norm(J.T @ (J @ rough.x - b)) <= 1e-2 * np.linalg.norm(J.T @ b)
    assert (rough.certified, rough.products < fine.products / 2) == (False, True)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_design_with_redundant_columns_of_unlike_lengths(sp, seed):
    rng, rows = np.random.default_rng(seed), 60_000
    picks = [(np.ones(rows), (np.arange(rows), rng.integers(0, k, rows))) for k in (6000, 100, 1)]
    J, b = sp.hstack([sp.csr_array(pick) for pick in picks], "csr"), rng.standard_normal(rows)
    result = solve_least_squares(J, b, 1e4)
    assert (result.certified, result.on_boundary, result.factorizations) == (True, False, 0)
    assert abs(J.T @ (J @ result.x - b)).max() < 1e-8


def test_a_wide_problem_takes_no_memory_of_the_order_of_n_squared():
    J = np.cos(np.outer([1, 2, 3], np.arange(500_000)))
    assert_allclose(J @ solve_least_squares(J, [1, 2, 3], 1).x, [1, 2, 3])


@pytest.mark.parametrize("n", [6, 9, 12])
def test_a_radius_that_is_the_length_of_the_step_but_for_rounding(n):
    J = 1 / (1 + np.add.outer(np.arange(n), np.arange(n)))
    for k in range(1, 9):
        b = J @ np.sin(k * np.arange(n) + 1)
        free = solve_least_squares(J, b, np.inf)
        for share in 1 - np.array([0, 2e-16, 1e-15, 1e-14, 1e-13, 1e-11]):
            x = solve_least_squares(J, b, share * free.x_norm).x
            assert np.linalg.norm(J @ (x - free.x)) <= 2e-11 * free.x_norm
