"""Vector lanes and shared decompositions. Each step that passes their quick test is put to the
certificate itself, and to the independent judge."""

import re
from types import SimpleNamespace

import families
import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from loaded import pipeline_for
from numpy.testing import assert_allclose, assert_array_equal
from oracle import Problem

from galahad_trs import solve, solve_batch
from galahad_trs._engine.many import lanes
from galahad_trs._engine.many.decomposition import Decomposition
from galahad_trs._engine.many.stacked import STACKS, Batch
from galahad_trs._front.batch import _stack

FIELDS = ["x", "y", "fun", "multiplier", "x_norm", "on_boundary", "hard_case", "residual"]
WIDTHS = [width for width in (2, 4, 8) if width <= lanes.WIDTH]
REGIONS = ["ball", "sphere", "M", "A", "M_A", "M_A_sphere"]


@pytest.fixture(params=WIDTHS)
def width(request, monkeypatch):
    monkeypatch.setattr(lanes, "WIDTH", request.param)


def entry(batch, k):
    values = {name: getattr(batch, name) for name in FIELDS}
    return SimpleNamespace(**{name: a if a is None else a[k] for name, a in values.items()})


def in_a_lane(p):
    """The step, or None if the lanes leave it to the pipeline."""
    n, stacks = len(p.g), dict.fromkeys(STACKS, ())
    matrices = [None if (S := vars(p)[name]) is None else _stack(S, name, n)[0] for name in "HMA"]
    radius, f = np.array(float(p.radius)), np.zeros(())
    batch = Batch(matrices, p.g, radius, f, None, None, stacks, (), p.equality, 0)
    batch.run_lanes(0, 1)
    found = SimpleNamespace(**{"y": None} | batch.fields)
    return entry(found, ()) if found.success else None


def by_decomposition(p):
    try:
        decomposition = Decomposition(*pipeline_for(p).matrices, p.equality)
    except np.linalg.LinAlgError:
        return None
    return decomposition.solve(p.g, p.radius, 0)


def check(p, step, best=None):
    solver = pipeline_for(p).quadratic
    assert solver.certifies(p.g, p.radius, p.equality, step.x, step.y, step.multiplier)
    assert (oracle.fault(p, step.x, best), oracle.misreport(p, step)) == (None, None)


def check_quick_steps(p, best=None):
    """Return how many there were."""
    steps = [by_decomposition(p)]
    if lanes.fit_in_lanes(len(p.g), 0 if p.A is None else len(p.A)):
        steps.append(in_a_lane(p))
    steps = [step for step in steps if step is not None]
    for step in steps:
        check(p, step, best)
    return len(steps)


def random_problems(region, n, count, is_shared=False):
    """The arguments of solve_batch. Half of the matrices are definite, unless they are shared."""
    rng = np.random.default_rng([n, count])
    stack = () if is_shared else (count,)
    B, C = rng.standard_normal((2, *stack, n, n)) / np.sqrt(n)
    H = B + B.swapaxes(-1, -2)
    if not is_shared:
        H[::2] = B[::2] @ B[::2].swapaxes(1, 2) + 0.1 * np.eye(n)
    return {
        "H": H,
        "g": rng.standard_normal((count, n)),
        "radius": 10 ** rng.uniform(-1, 1.5, count),
        "M": C @ C.swapaxes(-1, -2) + 0.1 * np.eye(n) if "M" in region else None,
        "A": rng.standard_normal((*stack, (n + 1) // 3, n)) if "A" in region else None,
        "equality": "sphere" in region,
    }


def one_of(problems, k):
    def pick(S):
        return S if S is None or S.ndim == 2 else S[k]

    H, g, radius, M, A, equality = problems.values()
    return Problem(pick(H), g[k], radius[k], pick(M), pick(A), equality)


def solved_by(route, caplog):
    return sum(map(int, re.findall(rf"{route} ha\w+ solved (\d+)", caplog.text)))


@pytest.fixture
def logged(caplog):
    caplog.set_level("DEBUG", "galahad_trs")
    return caplog


@settings(max_examples=400)
@given(
    st.sampled_from(families.MODELS),
    st.sampled_from(families.VARIANTS),
    st.sampled_from([1, 2, 3, 4, 7, 12, 29]),
    st.integers(0, 10**6),
)
def test_the_quick_test_implies_the_certificate(model, variant, n, seed):
    check_quick_steps(families.pose(model, variant, n, seed))


def test_it_does_so_in_any_units():
    graded = pytest.importorskip("graded")
    for variant in graded.VARIANTS:
        passed = 0
        for kind in graded.KINDS:
            for seed, span in enumerate([0, 1, 2, 3, 4, 6, 12]):
                p, best = graded.plant(kind, variant, 6 + seed, span, seed)
                passed += check_quick_steps(p.dense(), best)
        assert passed > 0 or "dependent" in variant, variant


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("n", [1, 2, 3, 5, 10, 32])
def test_lanes_solve_ordinary_problems(width, n, region, logged):
    problems = random_problems(region, n, 11)
    batch = solve_batch(**problems)
    assert solved_by("lanes", logged) == 11
    for k in range(11):
        check(one_of(problems, k), entry(batch, k))
        assert batch.on_boundary[k] == solve(**vars(one_of(problems, k))).on_boundary


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("n", [2, 3, 9])
def test_an_answer_does_not_depend_on_its_lane_or_its_neighbours(width, n, region):
    problems = random_problems(region, n, 50)
    problems["H"][3], problems["g"][10], problems["radius"][20] = np.nan, 0, np.inf
    batch = solve_batch(**problems, workers=3)
    for k in range(50):
        alone = solve_batch(**vars(one_of(problems, k)))
        for name in FIELDS:
            assert_array_equal(getattr(entry(batch, k), name), getattr(alone, name), name)


def spoil(p, name, index, value):
    vars(p)[name] = np.array(vars(p)[name])
    vars(p)[name][index] = value


@pytest.mark.parametrize("n", [3, 40])
@pytest.mark.parametrize(
    ("name", "index", "value"),
    [
        *[(name, (0, 1), value) for name in "HMA" for value in (np.nan, np.inf)],
        *[("g", 1, value) for value in (np.nan, -np.inf)],
        *[("radius", (), value) for value in (np.nan, 0, -1, np.inf)],
        *[(name, (0, 1), 5) for name in "HM"],
        ("H", np.triu_indices(3, 1), 0),
        ("M", (1, 1), -1),
        ("M", (1, 1), 1e-9),
        ("M", ..., 1),
    ],
)
def test_what_solve_refuses_is_no_success(n, name, index, value):
    p = one_of(random_problems("M_A", n, 2), 1)
    p.H = p.H - 9 * np.eye(n)
    spoil(p, name, index, value)
    with pytest.raises(ValueError, match=name):
        solve(**vars(p))
    batch = solve_batch(**vars(p), f=np.zeros(30))
    assert not batch.success.any()
    assert np.isnan(batch.x).all()


@pytest.mark.parametrize("n", [3, 40])
def test_f_is_added_and_must_be_finite(n):
    f = np.r_[np.nan, np.inf, np.arange(30.0)]
    batch = solve_batch(np.eye(n) + 1, np.ones(n), 1, f=f)
    assert batch.success.tolist() == np.isfinite(f).tolist()
    assert_allclose(batch.fun[2:], f[2:] + solve(np.eye(n) + 1, np.ones(n), 1).fun)


@pytest.mark.parametrize(("n", "route"), [(4, "lanes"), (40, "eigendecomposition")])
def test_an_infinite_radius_gives_newtons_step(n, route, logged):
    problems = random_problems("M", n, 30, is_shared=True)
    H, g = problems["M"], problems["g"]
    assert_allclose(solve_batch(H, g, np.inf).x, -np.linalg.solve(H, g.T).T, atol=1e-11)
    assert solved_by(route, logged) == 30
    assert not solve_batch(H, g, np.inf, equality=True).success.any()


@pytest.mark.parametrize("n", [4, 40])
@pytest.mark.parametrize("cost", [1e-200, 1e-50, 1e50, 1e200])
@pytest.mark.parametrize("unit", [1e-40, 1, 1e40])
def test_other_units_only_scale_the_answer(n, cost, unit):
    H, g, radius, M, A, _ = random_problems("M_A", n, 21, is_shared=True).values()
    batch = solve_batch(H, g, radius, M=M, A=A)
    scaled = solve_batch(cost * H / unit**2, cost * g / unit, radius, M=M / unit**2, A=A / unit)
    assert_allclose(scaled.x / unit, batch.x, atol=1e-9)
    for name in ("fun", "multiplier", "y"):
        assert_allclose(getattr(scaled, name) / cost, getattr(batch, name), 1e-8, 1e-9)


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize(("n", "count"), [(30, 300), (45, 140)])
def test_a_shared_matrix_is_decomposed_once(n, count, region, logged):
    problems = random_problems(region, n, count, is_shared=True)
    batch = solve_batch(**problems)
    assert logged.text.count("Model: an eigendecomposition") == 1
    assert solved_by("eigendecomposition", logged) == count
    for k in range(0, count, 23):
        check(one_of(problems, k), entry(batch, k))
    in_threads = solve_batch(**problems, workers=3)
    for name in FIELDS:
        assert_array_equal(getattr(in_threads, name), getattr(batch, name), name)


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_each_of_several_shared_matrices_is_decomposed(workers, logged):
    H, g, radius, M, *_ = random_problems("M", 40, 25).values()
    H[1, 0, 0] = np.nan
    batch = solve_batch(H[:3], g[:, None], radius[:, None], M=M[0].diagonal(), workers=workers)
    assert solved_by("eigendecomposition", logged) == 50
    assert (batch.success == [True, False, True]).all()
    for i, j in (0, 0), (24, 2), (7, 2):
        assert_allclose(batch.x[i, j], solve(H[j], g[i], radius[i], M=M[0].diagonal()).x, atol=1e-9)


@pytest.mark.parametrize("model", [families.hard, families.nearly_hard, families.saddle])
def test_a_decomposition_solves_the_hard_case(model):
    p = families.pose(model, "ball", 50, 0)
    step = by_decomposition(p)
    check(p, step)
    assert step.hard_case or model is families.nearly_hard


def test_a_decomposition_keeps_a_fixed_unknown_at_zero(logged):
    problems = random_problems("M_A", 40, 20, is_shared=True)
    problems["A"][0] = 3 * np.eye(40)[5]
    assert not solve_batch(**problems).x[:, 5].any()
    assert solved_by("eigendecomposition", logged) == 20


def test_a_singular_shared_matrix_still_gives_short_steps():
    J = np.random.default_rng(0).standard_normal((20, 40))
    batch = solve_batch(J.T @ J, J, 100.0)
    assert batch.success.all()
    assert not batch.on_boundary.any()


@pytest.mark.parametrize("variant", ["ball", "in_M", "A_dependent", "M_A_sphere"])
def test_a_badly_scaled_shared_matrix_is_solved_rightly(variant):
    graded = pytest.importorskip("graded")
    for kind in graded.KINDS:
        p, best = graded.plant(kind, variant, 40, 12, 0)
        batch = solve_batch(**vars(p.dense()), f=np.zeros(20))
        assert batch.certified.all(), kind
        assert oracle.fault(p.dense(), batch.x[-1], best) is None, kind
