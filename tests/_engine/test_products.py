"""Operators, `rtol`, and an infinite radius."""

import contextlib
import dataclasses
import logging
import pickle
import re
from types import SimpleNamespace

import families
import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from galahad_trs import CertificationError, Result, Solver, TRSError, solve
from galahad_trs._engine import pipeline

SEEDS = st.integers(0, 2**32)


class Counted:
    def __init__(self, H):
        self.H, self.shape, self.count = H, (H.shape[0],) * 2, 0

    def matvec(self, v):
        self.count += 1
        product = self.H @ v if self.H.ndim == 2 else self.H * v
        v[:] = np.nan  # which must not matter
        return product


def spectrum(n):
    return np.r_[-1, np.linspace(-0.7, 9, n - 1)]


@pytest.mark.parametrize("variant", families.VARIANTS)
@pytest.mark.parametrize("model", families.MODELS)
@settings(max_examples=6)
@given(n=st.sampled_from([1, 2, 7, 40, 130]), seed=SEEDS)
def test_lanczos_finds_the_global_minimizer(model, variant, n, seed):
    p = families.pose(model, variant, n, seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline, "LARGEST_TO_FORM", 0)
        result = solve(**vars(p) | {"H": (H := Counted(p.H))})
    assert oracle.fault(p, result.x) is None
    assert (result.certified, result.products, result.factorizations) == (False, H.count, 0)


@given(seed=SEEDS)
def test_curvature_that_is_only_rounding_does_not_lead_uphill(seed):
    rng = np.random.default_rng(seed)
    J = rng.standard_normal((110, 120))
    b = rng.normal(0, 1e-8, 110)
    assert solve(Counted(J.T @ J), J.T @ b, 100).fun == pytest.approx(-b @ b / 2, rel=1e-7, abs=0)


def test_a_small_operator_is_formed_and_certified():
    p = families.pose(families.hard, "M_A", 10, 0)
    solver = Solver(Counted(p.H), M=p.M, A=p.A)
    results = solve(**vars(p) | {"H": Counted(p.H)}), solver.solve(p.g, p.radius)
    for probes, result in enumerate(results):
        assert oracle.fault(p, result.x) is None
        assert (result.certified, result.products - len(p.g)) == (True, probes)
    assert pickle.loads(pickle.dumps(solver)).solve(p.g, p.radius).certified
    assert solver.solve(p.g, 1).products == 1


@pytest.mark.parametrize("case", ["easy", "hard", "saddle"])
def test_a_large_operator_needs_few_products(case):
    d, x = spectrum(100_000), np.random.default_rng(0).standard_normal(100_000)
    x[0], multiplier = 300, 1.2 if case == "easy" else 1
    x[1:] *= case != "saddle"
    p = oracle.Problem(Counted(d), -(d + multiplier) * x, np.linalg.norm(x))
    solver = Solver(p.H)
    result = solver.solve(p.g, p.radius)
    assert result.fun == pytest.approx(x @ (p.g + d * x / 2), rel=1e-9)
    assert (result.products < 500, result.hard_case) == (True, case != "easy")
    assert solver.solve(p.g, p.radius / 10).products <= result.products // 4


def test_vectors_that_are_not_kept_are_made_again(caplog):
    caplog.set_level(logging.DEBUG, "galahad_trs")
    n = 2_000_000  # of which 16 vectors are kept
    d, g = np.linspace(1, 20, n), np.ones(n)
    result = solve(Counted(d), g, 1e9, rtol=1e-6)
    assert np.linalg.norm(d * result.x + g) <= 1e-6 * np.linalg.norm(g)
    steps = int(re.search(r"converged after (\d+) steps", caplog.text)[1])
    assert steps > 25
    assert result.products >= 2 * steps - 17


@pytest.mark.parametrize("explicit", [False, True])
@pytest.mark.parametrize("variant", ["ball", "sphere", "M", "A", "A_long", "M_A_sphere"])
@pytest.mark.parametrize("rtol", [0.5, 1e-2, 1e-7])
def test_rtol_bounds_the_residual(rtol, variant, explicit):
    p = pytest.importorskip("planted").plant("boundary", "grid", variant, 400, 0)[0]
    result = solve(**vars(p) | {"H": p.H if explicit else Counted(p.H)}, rtol=rtol)
    p, x = p.dense(), result.x
    Z = np.eye(400) if p.A is None else pytest.importorskip("scipy.linalg").null_space(p.A)
    M = np.eye(400) if p.M is None else p.M
    P = Z @ np.linalg.solve(Z.T @ M @ Z, Z.T)
    r, way = p.H @ x + p.g + result.multiplier * (M @ x), -P @ p.g
    assert r @ P @ r <= rtol**2 * (p.g @ P @ p.g)
    if not result.certified:
        r += 0 if p.A is None else p.A.T @ result.y
        assert result.residual**2 == pytest.approx(r @ P @ r / (p.g @ P @ p.g), rel=1e-3, abs=1e-20)
    assert p.norm(x) <= p.radius * (1 + 1e-9)
    assert_allclose(Z @ (Z.T @ x), x, atol=1e-9)
    lengths = [1] if p.equality else np.linspace(0, 1, 50)
    descent = min(p.objective(t * p.radius / p.norm(way) * way) for t in lengths)
    assert result.fun == pytest.approx(p.objective(x)) and result.fun <= descent  # noqa: PT018


def test_with_no_gradient_rtol_applies_to_the_lowest_eigenpair():
    result = solve(Counted(d := spectrum(5000)), np.zeros(5000), 1, rtol=1e-4)
    assert np.linalg.norm((d + result.multiplier) * result.x) <= 2e-4
    assert result.fun == pytest.approx(-0.5, rel=1e-6)


def test_rtol_factorizes_only_if_that_is_cheaper(sp):
    n = 20_000
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    slow = solve(line, np.ones(n), 1e20, rtol=1e-3)
    quick = solve(line + 10 * sp.eye_array(n), np.cos(np.arange(n)), 1e20, rtol=1e-3)
    assert (slow.certified, slow.factorizations, slow.products < 100) == (True, 1, True)
    assert (quick.certified, quick.factorizations) == (False, 0)


def test_a_matrix_is_not_analysed_while_lanczos_is_near_its_end(sp, log):
    rng, n = np.random.default_rng(0), 50
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    H = sp.kronsum(line, line) + 0.05 * sp.eye_array(n * n)
    result = solve(H, rng.standard_normal(n * n), 1e9, rtol=1e-6)
    assert log.has("the analysis of the matrix is put off")
    assert (result.factorizations, result.residual <= 1e-6) == (0, True)


def test_an_operator_has_no_analysis_to_put_off(log):
    solve(Counted(np.linspace(1, 9, 200)), np.ones(200), 100, max_products=5)
    assert log.has("Lanczos alone")
    assert not log.has("put off")


def fails(v):
    raise ZeroDivisionError


@pytest.mark.parametrize("n", [5, 500])
@pytest.mark.parametrize(
    ("matvec", "error", "message"),
    [
        (fails, ZeroDivisionError, None),
        (lambda v: v * np.nan, ValueError, "H must be finite"),
        (lambda v: v[1:], ValueError, "a product with H has shape"),
        (lambda v: v * 1j, TypeError, "a product with H must be real"),
        (np.cumsum, ValueError, "H is not symmetric"),
    ],
)
def test_a_bad_product_leaves_the_solver_usable(n, matvec, error, message):
    H = SimpleNamespace(shape=(n, n), matvec=matvec)
    solver, g = Solver(H), np.cos(np.arange(n))
    with pytest.raises(error, match=message):
        solver.solve(g, 1e3)
    H.matvec = lambda v: 2 * v
    assert_allclose(solver.solve(g, 1e3).x, -g / 2)


def test_noisy_products_raise_with_the_best_step():
    d, rng = spectrum(3000), np.random.default_rng(0)
    H = SimpleNamespace(shape=(3000, 3000), matvec=lambda v: d * v * rng.normal(1, 1e-5, 3000))
    with pytest.raises(TRSError, match="no convergence") as caught:
        solve(H, np.ones(3000), 1)
    x = caught.value.x
    assert x.sum() + d @ x**2 / 2 == pytest.approx(solve(d, np.ones(3000), 1).fun, rel=1e-4)


@pytest.mark.parametrize("coupling", [0, 0.3])
@pytest.mark.parametrize("least", [-1, 0.5])
@pytest.mark.parametrize("unit", [1e3, 1e6, 1e8, 1e10, 1e14, 1e30])
@pytest.mark.parametrize("bounds", [None, (-1e3, 1e3)])
def test_an_unknown_in_a_tiny_unit_gives_the_minimizer_or_an_error(bounds, unit, least, coupling):
    K, d = np.diag(np.r_[1, np.linspace(least, 1, 149)]), np.r_[unit, np.ones(149)]
    K[0, 1:] = K[1:, 0] = coupling / 12
    H, g = np.outer(d, d) * K, d * (1 + np.cos(np.arange(150)) / 2)
    assert solve(Counted(H), g, 100, M=d**2).fun == pytest.approx(solve(H, g, 100, M=d**2).fun)
    try:
        x = solve(Counted(H), g, 100, bounds=bounds).x
    except TRSError:
        assert unit > 1e3
    else:
        assert x @ (g + H @ x / 2) == pytest.approx(solve(H, g, 100).fun, rel=1e-7)


@pytest.mark.parametrize("bounds", [None, (-1e3, 1e3)])
@pytest.mark.parametrize("slope", [0, 1])
@pytest.mark.parametrize("stiffness", [1e16, 1e24])
def test_curvature_that_larger_rows_hide_is_not_passed_over(stiffness, slope, bounds):
    d, g = np.r_[np.full(10, stiffness), np.linspace(1, 2, 289), -1], np.zeros(300)
    g[:10] = slope
    with pytest.raises(TRSError, match="no convergence"):
        solve(Counted(d), g, 100, bounds=bounds)
    assert solve(Counted(d), g, 100, M=abs(d), bounds=bounds).fun == pytest.approx(-5000)


@pytest.mark.parametrize("stiffness", [1e12, 1e13, 1e14])
def test_an_eigenvector_that_larger_rows_blur_is_right_or_refused(stiffness):
    d = np.r_[np.full(10, stiffness), np.linspace(1, 2, 4989), -1]
    with contextlib.suppress(CertificationError):
        assert solve(Counted(d), np.zeros(5000), 1).fun == pytest.approx(-0.5, rel=1e-7)


@pytest.mark.parametrize("radius", [100, 1000])
def test_faint_rows_without_negative_curvature_are_no_fault(radius):
    d = np.exp(-np.linspace(0, 40, 120))
    assert solve(Counted(d), d, radius).fun == pytest.approx(-d.sum() / 2, rel=1e-8)


@pytest.mark.parametrize("has_M", [False, True])
@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_an_operator_of_low_rank_is_symmetric_on_the_null_space_too(rank, has_M):
    for rng in map(np.random.default_rng, range(10)):
        U, g, A = (rng.standard_normal(shape) for shape in ((120, rank), 120, (2, 120)))
        options = {"A": A, "M": rng.uniform(0.5, 2, 120) if has_M else None}
        least = solve(U @ U.T, g, 1, **options).fun
        assert solve(Counted(U @ U.T), g, 1, **options).fun == pytest.approx(least, rel=1e-8)


def test_rows_that_are_only_noise_hide_no_curvature():
    rng, d = np.random.default_rng(0), np.r_[np.ones(250), np.zeros(50)]

    def matvec(v):
        return d * v + 1e-17 * np.linalg.norm(v) * rng.standard_normal(300)

    result = solve(SimpleNamespace(shape=(300, 300), matvec=matvec), np.zeros(300), 1)
    assert result.fun == pytest.approx(0, abs=1e-15)


def test_in_a_box_the_residual_is_relative_to_the_projected_gradient():
    d, g = np.geomspace(0.01, 100, 300), np.cos(np.arange(300))
    lower = np.where(np.arange(300) % 3, -1.0, 0)
    result = solve(Counted(d), g, 100, bounds=(lower, 1), rtol=0.1)
    r, start = d * result.x + g - result.z, g[(g < 0) | (lower < 0)]
    assert result.residual == pytest.approx(np.linalg.norm(r) / np.linalg.norm(start))
    assert 0 < result.residual <= 0.1


@pytest.mark.parametrize("n", [5, 300])
@pytest.mark.parametrize(
    "options", [{}, {"rtol": 1e-9}, {"max_products": 200}, {"bounds": (-1, 1)}], ids=str
)
@pytest.mark.parametrize("A", [False, True])
def test_a_solver_notices_that_its_operator_has_changed(n, options, A):
    d, g = np.linspace(1, 2, n), np.ones(n)
    A = np.eye(n)[0] - np.eye(n)[1] if A else None
    solver = Solver(H := Counted(d), A=A)
    for factor in (1, 1, 0.01, -1, 1e3):
        d[3] *= factor
        before = H.count
        result = solver.solve(g, 10, **options)
        assert result.products == H.count - before
        assert result.fun == pytest.approx(solve(Counted(d), g, 10, A=A, **options).fun, rel=1e-8)


@pytest.mark.parametrize("first", [{}, {"rtol": 1e-3}, {"max_products": 50}], ids=str)
def test_a_change_that_the_gradient_does_not_show_is_noticed(first):
    d, g = np.ones(300), np.r_[1, np.zeros(299)]
    solver = Solver(H := Counted(d))
    solver.solve(g, 10)
    solver.update(H)
    solver.solve(g, 10, **first)
    d[7] = -1
    assert solver.solve(g, 10).fun == pytest.approx(solve(d, g, 10).fun)


def test_a_solver_notices_that_its_preconditioner_has_changed():
    d, g, inverse = np.linspace(-1, 2, 50), np.ones(50), np.ones(50)
    solver = Solver(d, M_inverse=Counted(inverse))
    solver.solve(g, 1)
    inverse[3] = 100
    assert solver.solve(g, 1).fun == pytest.approx(solve(d, g, 1, M=1 / inverse).fun)


@pytest.mark.parametrize("name", ["H", "M_inverse"])
def test_a_plain_function_is_told_of_linear_operator(name):
    arguments = {"H": np.eye(2), name: lambda v: v}
    with pytest.raises(TypeError, match=f"^{name} .* not a function.*LinearOperator"):
        solve(g=[1, 1], radius=1, **arguments)
    with pytest.raises(TypeError, match=f"^{name} .* not a function.*LinearOperator"):
        Solver(**arguments)


@pytest.mark.parametrize("rtol", [0, -1, np.nan, "1"])
def test_a_bad_rtol(rtol):
    with pytest.raises((ValueError, TypeError), match="rtol"):
        solve(1, 1, 1, rtol=rtol)


def test_a_result_can_be_built_from_its_first_ten_fields():
    fields = dataclasses.astuple(solve(1, 1, 1))
    assert (Result(*fields[:10]).certified, Result(*fields[:10]).products) == (True, 0)


@pytest.mark.parametrize("n", [3, 60, 150])
@pytest.mark.parametrize("form", [np.array, Counted])
def test_an_infinite_radius(n, form):
    p = families.pose(families.convex, "ball", n, 0)
    assert_allclose(solve(form(p.H), p.g, np.inf).x, np.linalg.solve(p.H, -p.g), rtol=1e-7)
    singular = families.pose(families.gauss_newton, "ball", n, 0)
    x = solve(form(singular.H), singular.g, np.inf).x
    assert_allclose(singular.H @ x, -singular.g, atol=1e-7)
    for H, g in ((-p.H, p.g), (-p.H, 0 * p.g), (singular.H, p.g), (0 * p.H, p.g)):
        with pytest.raises(ValueError, match=r"radius .* unbounded"):
            solve(form(H), g, np.inf)
    with pytest.raises(ValueError, match="radius must be finite when equality"):
        solve(p.H, p.g, np.inf, equality=True)


@pytest.mark.parametrize("n", [5, 500])
@pytest.mark.parametrize("radius", [100, 1e60, np.inf])
def test_a_float32_operator_gets_float32_vectors_and_converges_that_far(radius, n):
    d, seen = np.linspace(1, 2, n, dtype=np.float32), set()
    H = SimpleNamespace(shape=(n, n), dtype=d.dtype, matvec=lambda v: seen.add(v.dtype) or d * v)
    assert_allclose(solve(H, np.ones(n, np.float32), radius).x, -1 / d, atol=1e-4)
    assert seen == {d.dtype}


def test_a_linear_operator_whose_product_has_the_wrong_length():
    linalg = pytest.importorskip("scipy.sparse.linalg")
    H = linalg.LinearOperator((4, 4), lambda v: v[1:], dtype=float)
    with pytest.raises(ValueError, match=r"a product with H has shape \(3,\)"):
        solve(H, np.ones(4), 1)
    image = linalg.LinearOperator((4, 4), lambda v: v.reshape(2, 2), dtype=float)
    assert_allclose(solve(image, np.ones(4), 9).x, -1)
