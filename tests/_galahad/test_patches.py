"""A test for each patch, under its name, through `capi`. Each fails without the patches."""

import dataclasses
import re
import time

import families
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import Problem
from through_capi import solve_with_capi

from galahad_trs import capi, solve

H3, G3 = np.array([[1.0, 0, 4], [0, 2, 0], [4, 0, 3]]), np.array([5.0, 0, 4])
DIAGONAL = {"schemes": ["diagonal"]}
SPARSE = {"dense_factorization": 0}


def check(p, **options):
    answer = solve_with_capi(p, **options)
    assert answer.status == 0
    assert oracle.fault(p, answer.x) is None
    assert answer.inform.obj == pytest.approx(p.objective(answer.x), rel=1e-8, abs=1e-300)
    return answer


def again(answer, **changes):
    capi.trs_reset_control(answer.control, answer.data)
    assert capi.trs_solve_problem(answer.data, **answer.arguments | changes) == 0
    return capi.trs_information(answer.data)


def test_every_patch_is_tested_and_documented(root):
    table = (root / "docs/patches.md").read_text(encoding="utf-8")
    for path in (root / "subprojects/packagefiles/patches").iterdir():
        name = path.stem[3:]
        mark = re.search(rf"(?m)^\| `{name}` (.)", table)[1]
        assert mark in "†‡§" or f"test_{name.replace('-', '_')}" in globals()


def test_import_output_unit():
    check(Problem(H3, G3, 1, np.eye(3), np.ones((1, 3))), out=-1)


def test_optional_m_and_a():
    answer = check(Problem(H3, G3, 1, 2 * np.eye(3), np.ones((1, 3))))
    assert again(answer, M_val=None, A_val=None).multiplier == pytest.approx(4)


def test_factorization_count():
    answer = check(Problem(H3, G3, 1), **SPARSE)
    answer.control.max_factorizations = answer.inform.factorizations
    assert again(answer).factorizations == answer.inform.factorizations


def test_solve_clock():
    p = families.pose(families.hard, "ball", 200, 0)
    start = time.perf_counter()
    spent = solve_with_capi(p, **SPARSE).inform.time
    parts = spent.clock_assemble + spent.clock_analyse + spent.clock_factorize + spent.clock_solve
    assert spent.total > 0
    assert 0 < spent.clock_solve < parts <= spent.clock_total <= time.perf_counter() - start


@pytest.mark.parametrize("dense", [0, 1])
def test_unchanged_h(dense):
    p = Problem(H3, G3, 1, np.diag([1.0, 2, 3]))
    answer = check(p, dense_factorization=dense)
    answer.control.new_h, p.g = 0, np.array([1.0, 2, 3])
    answer.control.new_m = 0 if dense else 1
    again(answer, c=p.g)
    assert oracle.fault(p, answer.x) is None


def test_dense_upper_triangle():
    data, control = capi.trs_initialize()
    control.dense_factorization, x = 1, np.empty(3)
    capi.trs_import(control, data, 3, "coordinate", [0, 1, 2, 0], [0, 1, 2, 2])
    assert capi.trs_solve_problem(data, 1, 0, G3, np.array([1.0, 2, 3, 4]), x) == 0
    assert_allclose(x, [-1, 0, 0], atol=1e-9)


def test_diagonal_interior():
    assert check(Problem(np.diag([2.0, 4]), np.ones(2), 10), **DIAGONAL).inform.obj == -0.375
    assert check(Problem(np.diag([-2.0, 4]), np.zeros(2), 1), **DIAGONAL).inform.obj == -1


@pytest.mark.parametrize("radius", [0.5, 0.56, 0.6, 1, 10])
def test_equality_interior(radius):
    H = np.array([[2.0, 1], [1, 4]])
    check(Problem(H, np.ones(2), radius, equality=True), use_initial_multiplier=True, **SPARSE)


@pytest.mark.parametrize("leak", 10.0 ** np.arange(-18, -3))
def test_diagonal_near_pole(leak):
    check(Problem(np.diag([-1.0, 1]), np.array([leak, 1]), 2), **DIAGONAL)


def test_multiplier_bounds():
    check(Problem(np.eye(2), np.zeros(2), 1, equality=True), **SPARSE)


@pytest.mark.parametrize("seed", range(10))
def test_refinement_near_pole(seed):
    check(families.pose(families.hard, "ball", 6, seed), **SPARSE)


def test_relative_stopping():
    check(Problem(1e-8 * H3, 1e-16 * np.array([1.0, 2, 3]), 1e-8), **SPARSE)
    check(Problem(1e-14 * H3, 1e-14 * np.array([0.0, 2, 1e-4]), 1), **SPARSE)


def test_hard_case_step():
    assert check(Problem(-np.eye(2), np.zeros(2), 1), **SPARSE).inform.hard_case
    for seed in range(500):  # enough that rounding spoils the bracket for some, with any BLAS
        check(families.pose(families.nearly_hard, "M_sphere", 5, seed), **SPARSE)


@pytest.mark.parametrize("variant", ["ball", "sphere", "M", "in_M", "A"])
@pytest.mark.parametrize("kind", ["boundary", "hard", "nearly_hard", "saddle"])
def test_hard_case_step_in_different_units(kind, variant):
    for seed in range(3):
        p, best = pytest.importorskip("graded").plant(kind, variant, 8, 10, seed)
        answer = solve_with_capi(p.dense(), **SPARSE)
        assert (answer.status, oracle.fault(p, answer.x, best)) == (0, None)


def test_diagonal_small_gradient():
    p = Problem(np.diag([0.0, 1e36]), np.array([1.0, 1e18]), 1)
    assert solve_with_capi(p, **DIAGONAL).x[0] == pytest.approx(-1)
    p = Problem(np.diag([-1.0, 1e36]), np.array([1.0, 1e18]), 1)
    assert solve_with_capi(p, **DIAGONAL).x[0] == pytest.approx(-1)


def test_amd_order():
    line = 2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1)
    p = Problem(np.kron(line, np.eye(30)) + np.kron(np.eye(30), line), np.ones(900), 1)
    metis, amd = (check(p, sls_control={"ordering": k}).inform.max_entries_factors for k in (3, 7))
    assert amd < 1.5 * metis


@pytest.mark.parametrize("dense", [0, 1])
def test_lower_bound(dense):
    answer = solve_with_capi(Problem(H3, G3, 1), lower=7.0, dense_factorization=dense)
    assert (answer.status, answer.inform.multiplier) == (0, pytest.approx(7))
    assert_allclose(answer.x, np.linalg.solve(H3 + 7 * np.eye(3), -G3))


def test_constrained_inertia():
    assert_array_equal(check(Problem(H3, G3, 1, A=H3)).x, 0)
    check(Problem(np.diag([0.0, 0, 1]), np.array([1.0, 0, 0]), 1, A=np.array([[0.0, 0, 1]])))


def test_general_m():
    check(Problem(H3, G3, 1, np.ones((3, 3)) + 0.1 * np.eye(3)), **SPARSE)


@pytest.mark.parametrize(("cost", "unit"), [(1e100, 1), (1e-100, 1), (1, 1e100), (1, 1e-100)])
def test_extreme_units(cost, unit):
    p = Problem(H3 * cost / unit**2, np.array([1.0, 2, 3]) * cost / unit, unit)
    check(p, **SPARSE)
    check(dataclasses.replace(p, A=np.ones((1, 3))))


def test_orderings():
    H = 3 * np.eye(200) + np.eye(200, k=1) + np.eye(200, k=-1)
    answer = check(Problem(H, np.ones(200), 1), definite_linear_solver="pbtr")
    assert answer.inform.sls_inform.semi_bandwidth == 1


def test_slblt_last_row():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        B, A = (rng.standard_normal((m, 20)) * (rng.random((m, 20)) < 0.09) for m in (20, 10))
        sls = {"node_amalgamation": 2, "relative_pivot_tolerance": 0.5}
        check(Problem(B + B.T, rng.standard_normal(20), 1, A=A), sls_control=sls, **SPARSE)


def test_first_log_line(capfd):
    start = {"initial_multiplier": 4.0, "use_initial_multiplier": True}
    check(Problem(H3, G3, 1), print_level=1, **start, **SPARSE)
    assert float(capfd.readouterr().out.splitlines()[1].split()[-1]) == 0


@pytest.mark.parametrize("scheme", ["coordinate", "dense", "diagonal"])
@pytest.mark.parametrize(("dtype", "span"), [(np.float64, 26), (np.float64, 60), (np.float32, 17)])
def test_unresolved_multiplier(dtype, span, scheme):
    rng = np.random.default_rng(0)
    for _ in range(100):
        d, B = 10 ** rng.permutation([0, span, rng.uniform(0, span)]), rng.standard_normal((3, 3))
        K = np.diag(B[1]) if scheme == "diagonal" else B @ B.T + np.eye(3)
        p = Problem(*(a.astype(dtype).astype(float) for a in (np.outer(d, d) * K, d * B[0])), 1)
        answer = solve_with_capi(p, dtype, [scheme])
        if answer.status == 0:
            assert p.objective(answer.x.astype(float)) == pytest.approx(solve(**vars(p)).fun, 1e-2)


@pytest.mark.parametrize("radius", [1, 1e20])
@pytest.mark.parametrize("slope", [0, 1])
def test_a_multiplier_of_zero_with_an_unused_unknown_is_still_resolved(slope, radius):
    H = np.array([[0.0, 0, 0], [0, 1, 2], [0, 2, 5]])
    answer = solve_with_capi(Problem(H, slope * H[1], radius), **SPARSE)
    assert (answer.status, answer.inform.obj) == (0, pytest.approx(-slope / 2))
