"""The stand-in for `galahad.trs`."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import families
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from through_capi import solve_with_trs as run

from galahad_trs import trs

H3 = np.array([[1.0, 0, 4], [0, 2, 0], [4, 0, 3]])


@pytest.mark.parametrize("variant", families.VARIANTS)
@pytest.mark.parametrize("model", families.MODELS)
def test_every_step_is_right(model, variant):
    for n in (2, 7):
        p = families.pose(model, variant, n, 0)
        answer = run(p, equality_problem=p.equality)
        x = answer if p.A is None else answer[0]
        assert oracle.fault(p, x) is None
        inform = trs.information()
        assert (inform["status"], inform["obj"]) == (0, pytest.approx(1 + p.objective(x)))


def test_a_wrong_step_is_replaced():
    p = families.pose(families.indefinite, "ball", 12, 0)
    assert oracle.fault(p, run(p, stop_normal=0.5, dense_factorization=0, upper=1e10)) is None
    inform = trs.information()
    assert (inform["status"], inform["x_norm"]) == (0, pytest.approx(p.radius))
    assert inform["replaced"]["x_norm"] != pytest.approx(p.radius)
    run(p)
    assert "replaced" not in trs.information()


def test_galahads_own_test(python, galahad_source):
    script = (galahad_source / "src/trs/Python/test_trs.py").read_text(encoding="utf-8")
    output = python(script.replace("from galahad import", "from galahad_trs import"))
    assert re.findall(r"f: (\S+)", output) == ["-0.5866", "-0.4217", "-0.3899"]
    assert output.endswith("exit status: 0\n")


@pytest.mark.unsanitized
@pytest.mark.parametrize("order", [("galahad", "galahad_trs"), ("galahad_trs", "galahad")])
def test_side_by_side_with_the_official_wheel(python, official, order):
    program = f"""
        import importlib, json, numpy as np
        modules = {{name: importlib.import_module(name + ".trs") for name in {order}}}
        def session(trs):
            options, i = trs.initialize(), np.arange(3)
            trs.load(n=3, H_type="coordinate", H_ne=4, H_row=np.r_[i, 2], H_col=np.r_[i, 0],
                     H_ptr=None, options=options)
            values = dict(n=3, radius=1.0, f=0.5, g=i + 1.0, H_ne=4, H_val=np.arange(1.0, 5))
            steps = [trs.solve_problem(**values)]
            trs.load_m(n=3, M_type="diagonal", M_ne=3, M_row=None, M_col=None, M_ptr=None)
            trs.load_a(m=1, A_type="dense", A_ne=3, A_row=None, A_col=None, A_ptr=None)
            steps += trs.solve_problem(**values, M_ne=3, M_val=i + 2.0, m=1, A_ne=3, A_val=3.0 - i)
            inform = trs.information()
            return options, inform, np.concatenate(steps).tolist(), trs.terminate()
        print(json.dumps({{name: session(trs) for name, trs in modules.items()}}))
    """
    both = json.loads(python(program, **official))
    (options, inform, steps, _), theirs = both["galahad_trs"], both["galahad"]

    def shape(value):
        return {k: shape(v) for k, v in value.items()} if isinstance(value, dict) else type(value)

    assert options == theirs[0]
    assert shape(inform) == shape(theirs[1])
    assert_allclose(steps, theirs[2], rtol=1e-8)
    for key in ("status", "obj", "x_norm", "multiplier", "hard_case"):
        assert inform[key] == pytest.approx(theirs[1][key])


def test_state_is_per_thread():
    problems = [families.pose(families.hard, "M", n, 0) for n in range(2, 30)]
    run(problems[0])
    mine = trs.information()["obj"]
    with ThreadPoolExecutor(4) as pool:
        for p, x in zip(problems, pool.map(run, problems), strict=True):
            assert oracle.fault(p, x) is None
    assert trs.information()["obj"] == mine


@pytest.mark.parametrize(
    ("M", "options", "message", "status"),
    [
        (H3, {}, "preconditioner", -15),
        (np.ones((3, 3)), {"dense_factorization": 1}, "preconditioner", -15),
        (np.diag([1.0, 1, 1e-17]) + np.diag([1.0, 0], -1) * (1 - 1e-16), {"dense_factorization": 1},
         "preconditioner", -15),
        (None, {"max_factorizations": 1}, "too many iterations", -18),
    ],
)  # fmt: skip
def test_failures_warn(M, options, message, status):
    with pytest.warns(RuntimeWarning, match=message):
        run(oracle.Problem(H3, np.array([1.0, 2, 3]), 1, M), **options)
    assert trs.information()["status"] == status


def test_bad_calls_raise():
    p = oracle.Problem(H3, np.ones(3), 1)
    with pytest.raises(ValueError, match="unrecognised option"):
        run(p, print_levl=1)
    with pytest.raises(ValueError, match="radius must be positive"):
        run(oracle.Problem(H3, p.g, -1))
    with pytest.raises(ValueError, match="H_val must be finite"):
        run(oracle.Problem(H3 * np.nan, p.g, 1))
    with pytest.raises(TypeError, match="H_val must be a 1-D array of length 6"):
        trs.solve_problem(3, 1.0, 0.0, p.g, 6, np.ones(5))
    with pytest.raises(ValueError, match="n is 2, but 3 was loaded"):
        trs.solve_problem(2, 1.0, 0.0, p.g[:2], 6, np.ones(6))
    trs.terminate()
    with pytest.raises(RuntimeError, match="call initialize first"):
        trs.information()
    trs.initialize()
    with pytest.raises(RuntimeError, match="call load first"):
        trs.solve_problem(3, 1.0, 0.0, p.g, 6, np.ones(6))


@pytest.mark.parametrize("variant", ["ball", "sphere", "M", "in_M", "A", "A_dependent"])
@pytest.mark.parametrize("kind", ["interior", "boundary", "hard"])
def test_different_units(kind, variant):
    for n in (4, 40):
        p, best = pytest.importorskip("graded").plant(kind, variant, n, 12, 0)
        answer = run(p.dense(), equality_problem=p.equality)
        assert oracle.fault(p, answer if p.A is None else answer[0], best) is None


@pytest.mark.parametrize("model", [families.indefinite, families.convex, families.hard])
@pytest.mark.parametrize("variant", ["ball", "M_A"])
def test_a_right_step_of_trs_stands(model, variant):
    p = families.pose(model, variant, 7, 0)
    answer = run(p)
    assert oracle.fault(p, answer if p.A is None else answer[0]) is None
    assert trs._state().corrections == {}


@pytest.mark.parametrize(("n", "solver"), [(5, None), (60, None), (60, "sytr"), (60, "slblt")])
def test_trs_starts_at_the_multiplier_unless_it_is_given_one(n, solver):
    p = families.pose(families.indefinite, "ball", n, 0)
    options = {"dense_factorization": 0} | ({"definite_linear_solver": solver} if solver else {})
    run(p, **options)
    guided = trs.information()["factorizations"]
    assert trs._state().trs.information().sls_inform.solver == (solver or "potr")
    x = run(p, use_initial_multiplier=True, initial_multiplier=1e6, **options)
    assert oracle.fault(p, x) is None
    assert 1 <= guided <= 2 < trs.information()["factorizations"]


@pytest.mark.parametrize("dense", [0, 1])
def test_a_lower_bound_on_the_multiplier_is_obeyed(dense):
    p = oracle.Problem(H3, np.array([5.0, 0, 4]), 1)
    x = run(p, lower=7.0, dense_factorization=dense)
    assert_allclose(x, np.linalg.solve(H3 + 7 * np.eye(3), -p.g))
    assert trs.information()["multiplier"] == pytest.approx(7)


def test_spare_room_in_the_arrays_of_a_pattern():
    trs.load(2, "sparse_by_rows", 4, None, [0, 1, 0, 0], [0, 1, 2], trs.initialize())
    assert_allclose(trs.solve_problem(2, 9.0, 0.0, [1, 1], 4, [1, 4, np.nan, 7]), [-1, -0.25])


@pytest.mark.parametrize("values", [H3, H3.ravel(), np.tril(H3).ravel()])
@pytest.mark.parametrize("count", [6, 9])
def test_the_values_of_a_whole_matrix_are_refused(count, values):
    trs.load(3, "dense", count, None, None, None, trs.initialize())
    trs.load_m(3, "dense", count, None, None, None)
    with pytest.raises(ValueError, match=r"^H_val .*one triangle"):
        trs.solve_problem(3, 1.0, 0.0, np.ones(3), count, values)
    with pytest.raises(ValueError, match=r"^M_val .*one triangle"):
        trs.solve_problem(3, 1.0, 0.0, np.ones(3), 6, np.ones(6), count, values)


def test_the_pattern_of_a_whole_matrix_is_refused():
    with pytest.raises(ValueError, match=r"^H must be given by one triangle"):
        trs.load(3, "coordinate", 5, *np.nonzero(H3), None, trs.initialize())


def test_m_may_stay_zero_after_load_a():
    p = oracle.Problem(H3, np.ones(3), 1, A=H3[:1])
    run(p)
    plain = 3, 1.0, 0.0, p.g, 6, H3[np.tril_indices(3)]
    x, y = trs.solve_problem(*plain, A_ne=3, A_val=H3[0])
    assert (oracle.fault(p, x), y.size) == (None, 0)
    assert oracle.fault(oracle.Problem(H3, p.g, 1), trs.solve_problem(*plain)[0]) is None


def test_a_second_load_keeps_m_and_a_for_calls_that_give_them():
    p, lower = oracle.Problem(H3, np.ones(3), 1, np.diag([1.0, 2, 3]), H3[:1]), np.tril_indices(3)
    x, y = run(p)
    trs.load(3, "dense", 6, None, None, None)
    plain = 3, 1.0, 0.0, p.g, 6, H3[lower]
    assert_allclose(np.r_[trs.solve_problem(*plain, 6, p.M[lower], 1, 3, H3[0])], np.r_[x, y])
    assert oracle.fault(oracle.Problem(H3, p.g, 1), trs.solve_problem(*plain)) is None
    trs.load(2, "diagonal", 2, None, None, None)
    with pytest.raises(ValueError, match="M_val was given, but load_m"):
        trs.solve_problem(2, 1.0, 0.0, np.ones(2), 2, np.ones(2), 2, np.ones(2))


def test_an_infinite_radius():
    p = oracle.Problem(H3 + 3 * np.eye(3), np.ones(3), np.inf)
    assert_allclose(run(p), np.linalg.solve(p.H, -p.g))
    assert trs.information()["multiplier"] == 0
    with pytest.raises(ValueError, match="unbounded"):
        run(oracle.Problem(H3, p.g, np.inf))


def test_errors_use_the_callers_names():
    with pytest.raises(ValueError, match=r"^g must be finite"):
        run(oracle.Problem(H3, np.full(3, np.nan), 1))
    with pytest.raises(ValueError, match=r"^options\['definite_linear_solver'\]"):
        run(oracle.Problem(H3, np.ones(3), 1), definite_linear_solver="other")
    with pytest.raises(ValueError, match=r"range: indices run from 0 to 1$"):
        trs.load(2, "coordinate", 1, [2], [0], None)


@pytest.mark.parametrize("bad", [{"definite_linear_solver": "other"}, {"print_levl": 1}])
def test_refused_options_leave_the_old_ones(bad):
    trs.initialize()
    with pytest.raises(ValueError, match=next(iter(bad))):
        trs.load(1, "diagonal", 1, None, None, None, {"equality_problem": True} | bad)
    trs.load(1, "diagonal", 1, None, None, None)
    assert_allclose(trs.solve_problem(1, 10.0, 0.0, [1.0], 1, [2.0]), -0.5)


def test_a_chain_of_couplings_keeps_a_sparse_factor():
    n, links = 1000, np.arange(999)
    rows, columns = np.r_[links, links], np.r_[links, links + 1]
    trs.load(n, "diagonal", n, None, None, None, trs.initialize())
    trs.load_a(n - 1, "coordinate", len(rows), rows, columns, None)
    values = np.repeat([1.0, -1], n - 1)
    x, _ = trs.solve_problem(n, 1, 0, np.ones(n), n, np.ones(n), 0, None, n - 1, len(rows), values)
    assert_allclose(x, -(n**-0.5))
    assert 0 < trs.information()["max_entries_factors"] < 100 * n
