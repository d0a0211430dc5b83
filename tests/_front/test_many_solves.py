"""`LeastSquaresSolver`, and the switch of either solver to a decomposition."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import families
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose

from galahad_trs import LeastSquaresSolver, Solver, solve, solve_least_squares

BY_SVD, BY_EIGENVECTORS = "singular value decomposition", "eigendecomposition"


def use_often(solver, vector, radius):
    """Return the last of so many steps that the solver has switched, if it can."""
    for sign in [-1, 1] * 50:
        result = solver.solve(sign * vector, radius)
    return result


def assert_same(result, expected, tolerance=1e-8):
    assert (result.certified, result.on_boundary) == (expected.certified, expected.on_boundary)
    assert_allclose(result.x, expected.x, atol=tolerance * abs(expected.x).max())
    assert_allclose(result.x_norm, expected.x_norm, tolerance)
    assert_allclose(result.fun, expected.fun, 1e-9, 1e-20)
    assert_allclose(result.multiplier, expected.multiplier, 1e-6)
    for name in "yzw":
        if getattr(expected, name) is None:
            assert getattr(result, name) is None
        else:
            assert_allclose(getattr(result, name), getattr(expected, name), 1e-6, 1e-7)


def fit(rows, n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((rows, n)), rng.standard_normal(rows)


def operator(J):
    return SimpleNamespace(shape=J.shape, matvec=lambda v: J @ v, rmatvec=lambda u: u @ J)


@pytest.mark.parametrize("variant", families.VARIANTS)
def test_a_solver_switches_to_a_decomposition(variant):
    p = families.pose(families.indefinite, variant, 50, 0)
    solver = Solver(np.tril(p.H), M=p.M, A=p.A, equality=p.equality, triangle="lower")
    assert solver.solve(p.g, p.radius).method != BY_EIGENVECTORS
    result = use_often(solver, p.g, p.radius)
    assert (result.method, result.factorizations) == (BY_EIGENVECTORS, 0)
    assert (oracle.fault(p, result.x), oracle.misreport(p, result)) == (None, None)
    assert solver.solve(p.g, p.radius, 5).fun == result.fun + 5


def test_a_switched_solver_keeps_its_promises():
    p = families.pose(families.convex, "ball", 50, 0)
    solver = Solver(p.H)
    assert use_often(solver, p.g, 1).method == BY_EIGENVECTORS
    for g, radius, f, name in (
        (p.g * np.nan, 1, 0, "g"),
        (p.g, -1, 0, "radius"),
        (p.g, 1, np.inf, "f"),
    ):
        with pytest.raises(ValueError, match=f"{name} must be"):
            solver.solve(g, radius, f)
    assert_same(solver.solve(p.g, 1, bounds=(0, 1)), solve(p.H, p.g, 1, bounds=(0, 1)))
    assert solver.solve(p.g, 1, max_products=3).products <= 3
    assert_same(pickle.loads(pickle.dumps(solver)).solve(p.g, 1), solve(p.H, p.g, 1))
    solver.update(H=-p.H)
    assert_same(solver.solve(p.g, 1), solve(-p.H, p.g, 1))
    assert_same(use_often(solver, p.g, 1), solve(-p.H, p.g, 1))


def test_a_switched_solver_is_right_in_any_units():
    graded = pytest.importorskip("graded")
    for kind in graded.KINDS:
        p, best = graded.plant(kind, "ball", 40, 12, 0)
        p = p.dense()
        assert oracle.fault(p, use_often(Solver(p.H), p.g, p.radius).x, best) is None, kind


@pytest.mark.parametrize("shape", [(30, 8), (8, 8), (6, 14)])
@pytest.mark.parametrize("region", ["ball", "sphere", "diagonal", "M", "A", "M_A"])
def test_each_fit_is_that_of_solve_least_squares(shape, region):
    J, b = fit(*shape)
    B, weights = fit(shape[1], shape[1], 1)
    options = {
        "M": B @ B.T + np.eye(len(B)) if "M" in region else None,
        "A": B[[0, 1, 0]] if "A" in region else None,
        "equality": region == "sphere",
    }
    if region == "diagonal":
        options["M"] = np.exp(weights)
    solver, methods = LeastSquaresSolver(J, **options), []
    for turn in range(4):
        for radius in (0.01, 0.1, 1e3 if options["equality"] else np.inf, 0.2):
            result = solver.solve(np.roll(b, turn), radius)
            expected = solve_least_squares(J, np.roll(b, turn), radius, **options)
            if expected.hard_case:
                result = type(result)(**vars(result) | {"x": expected.x})
            assert_same(result, expected)
            methods.append(result.method)
    assert (methods[0], methods[-3]) == ("QR", BY_SVD)


def test_an_l_curve_goes_by_the_decomposition():
    t = np.linspace(0, 1, 60)
    J = np.exp(-(((t[:, None] - t) / 0.1) ** 2))
    b = J @ np.sin(6 * t) + 1e-3 * fit(60, 1)[1]
    solver = LeastSquaresSolver(J)
    for radius in np.geomspace(0.01, 10, 40):
        result = solver.solve(b, radius)
        assert_same(result, solve_least_squares(J, b, radius), 1e-6)
    assert result.method == BY_SVD


@pytest.mark.parametrize("radius", [1e-12, 1e-3, 1, 1e9, np.inf])
@pytest.mark.parametrize("span", [4, 8, 20])
def test_columns_in_other_units_keep_their_digits(span, radius):
    J, b = fit(30, 8)
    units = 10.0 ** np.random.default_rng(0).permutation(np.linspace(-span / 2, span / 2, 8))
    result = use_often(LeastSquaresSolver(J * units), b, radius)
    expected = solve_least_squares(J * units, b, radius)
    assert_allclose(result.fun, expected.fun, 1e-9)
    assert_allclose(result.x * units, expected.x * units, atol=1e-8 * abs(expected.x * units).max())


@pytest.mark.parametrize("radius", [0.1, 100, np.inf])
def test_dependent_columns_give_the_shortest_fit(radius):
    J, b = fit(30, 4)
    J = np.c_[J, J[:, 0] - J[:, 1], np.zeros(30)]
    assert_same(use_often(LeastSquaresSolver(J), b, radius), solve_least_squares(J, b, radius))


@pytest.mark.parametrize("unit", [1e-150, 1e-40, 1e40, 1e150])
def test_extreme_units_only_scale_a_fit(unit):
    J, b = fit(9, 4)
    result = use_often(LeastSquaresSolver(unit * J), b, 0.1 / unit)
    assert_allclose(result.x * unit, solve_least_squares(J, b, 0.1).x, 1e-9)


@pytest.mark.parametrize("form", ["dense", "sparse", "operator"])
@pytest.mark.parametrize("shape", [(20, 6), (900, 400)])
def test_limits_may_change_between_fits(sp, form, shape):
    rng = np.random.default_rng(0)
    J = sp.random_array(shape, density=4 / shape[1], random_state=rng) + sp.eye_array(*shape)
    J = {"dense": J.toarray(), "sparse": J, "operator": operator(J)}[form]
    b, row = rng.standard_normal(shape[0]), np.ones(shape[1])
    solver = LeastSquaresSolver(J)
    for sign, radius, more in [
        (1, 1, {}),
        (1, 0.5, {"bounds": (0, None)}),
        (1, 0.3, {}),
        (-1, 0.3, {"constraints": (row, 0.1, None)}),
        (-1, 0.3, {"constraints": (row, 100, 100), "relax": 0.8}),
        (-1, 0.4, {}),
    ]:
        expected = solve_least_squares(J, sign * b, radius, **more)
        assert_same(solver.solve(sign * b, radius, **more), expected, 1e-6)


@pytest.mark.parametrize("form", ["dense", "sparse", "operator"])
@pytest.mark.parametrize("first", [1e-200, 1e9, 1e100, 1e200, 1e300])
def test_a_fit_on_a_sphere_does_not_depend_on_the_last_radius(sp, form, first):
    J, b = fit(9, 4)
    J = {"dense": J, "sparse": sp.csr_array(J), "operator": operator(J)}[form]
    for radius in 1e-9, 0.5, 100:
        solver = LeastSquaresSolver(J, equality=True)
        solver.solve(b, first)
        assert_same(solver.solve(b, radius), solve_least_squares(J, b, radius, equality=True))


def test_an_operator_reuses_its_krylov_space_unless_it_changes():
    J, b = fit(300, 150)
    solver = LeastSquaresSolver(operator(J))
    first = solver.solve(b, 0.5)
    assert solver.solve(b, 0.4).products < first.products / 2
    J[5, 7] += 1
    assert_allclose(solver.solve(b, 0.4).x, solve_least_squares(J, b, 0.4).x, atol=1e-8)


def test_the_solver_keeps_its_own_copies(sp):
    J, b = fit(9, 4)
    expected = solve_least_squares(J, b, 0.1, M=[1, 2, 3, 4])
    for given in J.copy(), sp.csr_array(J):
        M, data = np.arange(1.0, 5), -b
        solver = LeastSquaresSolver(given, M=M)
        solver.solve(data, 0.1)
        given *= 2
        M[0], data[:] = 9, b
        assert_same(solver.solve(data, 0.1), expected)
        assert_same(use_often(solver, b, 0.1), expected)


def test_update_replaces_all_or_nothing():
    (J, b), (other, data) = fit(9, 4), fit(7, 3, 1)
    solver = LeastSquaresSolver(J, M=2, A=np.ones(4))
    expected = use_often(solver, b, 0.1)
    for change, message in [
        ({"J": J * np.nan}, "J must be finite"),
        ({"J": None}, "J "),
        ({"J": 2 * J, "M": -1}, "M must be positive definite"),
        ({"J": other}, "A has shape"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            solver.update(**change)
        assert_same(solver.solve(b, 0.1, bounds=(-9, 9)), solver.solve(b, 0.1, bounds=(-8, 8)))
        assert_same(solver.solve(b, 0.1), expected)
    solver.update(other, A=None)
    assert_same(solver.solve(data, 0.1), solve_least_squares(other, data, 0.1, M=2))


def test_bad_data_leaves_the_solver_usable():
    J, b = fit(9, 4)
    solver = LeastSquaresSolver(J.astype("f"))
    for _ in range(2):
        for data, radius, message in (
            (b[1:], 1, "b has"),
            (b * np.nan, 1, "b must"),
            (b, 0, "radius"),
        ):
            with pytest.raises(ValueError, match=message):
                solver.solve(data, radius)
        assert not solver.solve(0 * b, 1).x.any()
        assert use_often(solver, b.astype("f"), 0.1).x.dtype == np.float32


def test_threads_pickles_and_closing():
    J, b = fit(30, 8)
    radii = np.linspace(0.05, 1, 40)
    with LeastSquaresSolver(J, M=2) as solver, ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda radius: solver.solve(b, radius), radii))
        copy = pickle.loads(pickle.dumps(solver))
    for radius, result in zip(radii, results, strict=True):
        assert_same(result, solve_least_squares(J, b, radius, M=2))
        assert_same(copy.solve(b, radius), result)
    for call in (lambda: solver.solve(b, 1), lambda: solver.update(J)):
        with pytest.raises(ValueError, match="this LeastSquaresSolver is closed"):
            call()


@pytest.mark.unsanitized
def test_the_l_curve_example(python, root, sp, tmp_path):
    pytest.importorskip("matplotlib.pyplot")
    output = python(root / "examples/l_curve.py", "drawn.png", MPLBACKEND="agg")
    assert float(re.search(r"largest error: (\S+)", output)[1]) < 0.05
    assert (tmp_path / "drawn.png").stat().st_size > 20_000
