"""The mathematics of `solve`, on dense problems."""

import dataclasses
import pickle

import families
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import galahad_trs
from galahad_trs import solve

H3 = [[1, 0, 4], [0, 2, 0], [4, 0, 3]]
SEEDS = st.integers(0, 2**32)
MODELS, VARIANTS = st.sampled_from(families.MODELS), st.sampled_from(families.VARIANTS)


def check(p):
    result = solve(**vars(p))
    assert oracle.fault(p, result.x) is None
    assert oracle.misreport(p, result) is None
    return result


@pytest.mark.parametrize(
    ("g", "multiplier", "hard"),
    [
        ([5, 0, 4], 4, False),
        ([0, 2, 0], 2.123105625618, True),
        ([0, 2, 1e-4], 2.123176000327, False),
    ],
)
def test_published_examples(g, multiplier, hard):
    result = solve(H3, g, 1)
    assert result.multiplier == pytest.approx(multiplier, abs=1e-12)
    assert (result.on_boundary, result.hard_case, result.y) == (True, hard, None)


@pytest.mark.parametrize("variant", families.VARIANTS)
@pytest.mark.parametrize("model", families.MODELS)
@given(n=st.sampled_from([1, 2, 3, 5, 10, 30, 45, 70]), seed=SEEDS)
def test_global_minimizer(model, variant, n, seed):
    check(families.pose(model, variant, n, seed))


@pytest.mark.parametrize("model", families.MODELS)
def test_larger_problems(model):
    check(families.pose(model, "sphere", 300, 0))


@pytest.mark.parametrize("n", [5, 100])
@pytest.mark.parametrize("model", [families.hard, families.indefinite, families.convex])
@given(variant=VARIANTS, seed=SEEDS)
def test_the_hard_case_is_reported(model, n, variant, seed):
    result = solve(**vars(families.pose(model, variant, n, seed)))
    assert result.hard_case == (model is families.hard)


def test_the_oracle_rejects_wrong_steps():
    p = oracle.Problem(np.array(H3, float), np.array([0.0, 2, 0]), 1)
    x = solve(**vars(p)).x
    assert "not optimal" in oracle.fault(p, np.array([0.0, -1, 0]))
    assert "not optimal" in oracle.fault(p, x * (1 - 1e-8))
    assert "outside" in oracle.fault(p, x * (1 + 1e-8))
    assert "Ax" in oracle.fault(dataclasses.replace(p, A=np.ones((1, 3))), x)


@given(
    variant=VARIANTS,
    n=st.sampled_from([3, 50]),
    seed=SEEDS,
    cost=st.integers(-100, 100),
    unit=st.integers(-100, 100),
)
def test_units_only_scale_the_answer(variant, n, seed, cost, unit):
    p, cost, unit = families.pose(families.indefinite, variant, n, seed), 10.0**cost, 10.0**unit
    scaled = dataclasses.replace(
        p, H=p.H * (cost / unit**2), g=p.g * (cost / unit), radius=p.radius * unit
    )
    before, after = solve(**vars(p)), solve(**vars(scaled))
    assert_allclose(after.x / unit, before.x, atol=1e-8 * abs(before.x).max())
    assert after.fun / cost == pytest.approx(before.fun, rel=1e-10)
    assert after.multiplier * (unit**2 / cost) == pytest.approx(before.multiplier, rel=1e-8)
    assert (after.on_boundary, after.hard_case) == (before.on_boundary, before.hard_case)


@pytest.mark.parametrize("n", [3, 60])
@pytest.mark.parametrize("radius", [1e-300, 1e-150, 1e150, 1e300])
def test_extreme_radii(n, radius):
    p = families.pose(families.convex, "ball", n, 0)
    result = solve(p.H, p.g, radius)
    steepest = -p.g / np.linalg.norm(p.g) * radius
    assert_allclose(result.x, steepest if radius < 1 else np.linalg.solve(p.H, -p.g), rtol=1e-9)
    assert result.on_boundary == (radius < 1)


@pytest.mark.parametrize("n", [3, 60])
def test_a_singular_least_squares_model_gives_the_shortest_step(n):
    rng = np.random.default_rng(n)
    J, b = rng.standard_normal((2, n)), rng.standard_normal(2)
    result = solve(J.T @ J, -J.T @ b, 100)
    assert_allclose(result.x, np.linalg.pinv(J) @ b, atol=1e-9)
    assert (result.on_boundary, result.multiplier) == (False, 0)


def test_equality_gives_a_negative_multiplier():
    result = solve([2, 4], [1, 0], 10, f=1, equality=True)
    assert_allclose(result.x, [-10, 0], atol=1e-12)
    assert (result.multiplier, result.fun) == pytest.approx((-1.9, 91))


def test_constraints_that_leave_only_zero():
    A = [[1, 1], [1, -1], [2, 0]]
    result = solve(-1, [1, 2], 1, A=A)
    assert_array_equal(result.x, 0)
    assert_allclose(result.y @ A, [-1, -2])
    with pytest.raises(ValueError, match="A leaves only x = 0"):
        solve(-1, [1, 2], 1, A=A, equality=True)


@pytest.mark.parametrize("guess", [-5.0, 0.0, 1.0, 1e30])
def test_the_initial_multiplier_does_not_change_the_answer(guess):
    p = families.pose(families.ill_conditioned, "ball", 120, 3)
    assert oracle.fault(p, solve(**vars(p), initial_multiplier=guess).x) is None


@pytest.mark.parametrize("n", [5, 80])
def test_the_factorization_limit_raises_with_a_useful_step(n):
    p = families.pose(families.indefinite, "M_A", n, 0)
    with pytest.raises(galahad_trs.FactorizationLimitError, match="max_factorizations") as caught:
        solve(**vars(p), max_factorizations=0)
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, galahad_trs.TRSError)
    assert (error.status, str(error)) == (-18, str(caught.value))
    assert p.objective(error.x) < 0
    assert p.norm(error.x) <= p.radius * (1 + 1e-9)
    assert_allclose(p.A @ error.x, 0, atol=1e-9 * p.radius)
    needed = solve(**vars(p)).factorizations
    assert solve(**vars(p), max_factorizations=needed).factorizations == needed


@pytest.mark.parametrize(
    ("others", "pole", "rise", "along"), [((-0.5, 0.5), 1, 1e-7, 1e6), ((0.5, 5), 0.5, 1e-6, 50)]
)
def test_a_multiplier_just_above_the_pole_takes_one_factorization(others, pole, rise, along):
    counts = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        d, x = rng.uniform(*others, 300), rng.standard_normal(300)
        d[0], x[0] = -pole, along
        Q = np.linalg.qr(rng.standard_normal((300, 300)))[0]
        result = solve((Q * d) @ Q.T, -Q @ ((d + pole + rise) * x), np.linalg.norm(x))
        assert_allclose(result.multiplier - pole, rise, rtol=1e-3)
        counts.append(result.factorizations)
    assert np.mean(counts) <= 1.2


@pytest.mark.parametrize("row", [0, 30, 60])
def test_one_row_that_is_not_dominant_is_not_overlooked(row):
    H = np.eye(61) + 1e-9
    H[row] = H[:, row] = 0.5
    g = np.insert(np.resize([0.01, -0.01], 60), row, 0)  # it has no part in the negative curvature
    result = solve(H, g, 1)
    assert_allclose(result.multiplier, -np.linalg.eigvalsh(H)[0], rtol=1e-9)


def test_a_result_is_immutable_readable_and_picklable():
    result = solve(H3, [5, 0, 4], 1, A=[0, 1, 0])
    with pytest.raises(AttributeError):
        result.fun = 0
    assert "multiplier=4.0" in repr(result) or "multiplier=3.99" in repr(result)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@given(model=MODELS, variant=VARIANTS, n=st.sampled_from([4, 50]), seed=SEEDS)
def test_earlier_solves_do_not_change_a_bit(model, variant, n, seed):
    p = families.pose(model, variant, n, seed)
    first = solve(**vars(p))
    solve(**vars(families.pose(families.hard, "M_A", n, seed)))
    second = solve(**vars(p))
    assert_array_equal(first.x, second.x)
    assert first.factorizations == second.factorizations
