"""Every argument that takes a sparse matrix reads it as SciPy's `toarray` does, or refuses it."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from galahad_trs import Solver, solve, solve_least_squares

sp = pytest.importorskip("scipy.sparse")
so = pytest.importorskip("scipy.optimize")
optimize = pytest.importorskip("galahad_trs.optimize")
G = np.array([1.0, 2, 4])


def minimize(method, H=None, **arguments):
    H = np.eye(3) if H is None else H
    functions = {"jac": lambda x: x + G, "hess": lambda x: H, "method": method}
    options = {"maxiter": 1, "M": arguments.pop("M", None)}
    return so.minimize(lambda x: x @ (x / 2 + G), G, **functions, options=options, **arguments)


def cases(method):
    return [
        ("hess", 3, lambda S: minimize(method, S)),
        ("M", 3, lambda S: minimize(method, M=S)),
        ("constraints.A", 1, lambda S: minimize(method, constraints=so.LinearConstraint(S, 1, 1))),
    ]


every_argument = pytest.mark.parametrize(
    ("name", "rows", "call"),
    [
        ("H", 3, lambda S: solve(S, G, 1)),
        ("g", 1, lambda S: solve(1, S, 1)),
        ("M", 3, lambda S: solve(1, G, 1, M=S)),
        ("A", 1, lambda S: solve(1, G, 1, A=S)),
        ("H", 3, lambda S: Solver(S).solve(G, 1)),
        ("A", 1, lambda S: Solver(1, A=S).solve(G, 1)),
        ("J", 3, lambda S: solve_least_squares(S, G, 1)),
        ("M", 3, lambda S: solve_least_squares(np.eye(3), G, 1, M=S)),
        ("A", 1, lambda S: solve_least_squares(np.eye(3), G, 1, A=S)),
        *cases(optimize.trust_exact),
        *cases(optimize.trust_krylov),
    ],
)
every_format = pytest.mark.parametrize("form", ["csr", "csc", "bsr", "coo"])


def with_a_duplicate(rows, form, dtype):
    """The identity, or a row of ones, with its first entry given twice."""
    values, index, start = np.ones(4, dtype), np.array([0, 0, 1, 2]), [0, 2, 3, 4]
    row = index * (rows > 1)
    if form == "coo":
        return sp.coo_array((values, (row, index)), (rows, 3))
    if form == "csc":
        return sp.csc_array((values, row, start), (rows, 3))
    values = values if form == "csr" else values.reshape(4, 1, 1)
    return getattr(sp, f"{form}_array")((values, index, start if rows > 1 else [0, 4]), (rows, 3))


@every_format
@every_argument
@pytest.mark.parametrize(("dtype", "first"), [(bool, 1), (float, 2)])
def test_duplicates_add_up_unless_they_are_boolean(name, rows, call, form, dtype, first):
    S, entries = with_a_duplicate(rows, form, dtype), np.array([first, 1.0, 1])
    assert_allclose(call(S).x, call(np.diag(entries) if rows > 1 else entries).x, atol=1e-12)
    assert len(S.data) == 4


@every_format
@every_argument
@pytest.mark.parametrize("index", [-1, 3, 2**30])
def test_an_index_out_of_range_never_reaches_scipy(name, rows, call, form, index):
    S = with_a_duplicate(rows, form, float)
    (S.col if form == "coo" else S.indices)[-1] = index
    with pytest.raises(ValueError, match=f"{name} is a broken sparse matrix"):
        call(S)


@pytest.mark.parametrize(
    ("change", "kind", "argument"),
    [
        ({"M": [1, -1]}, ValueError, "M"),
        ({"g": [1j, 0]}, TypeError, "g"),
        ({"radius": 0}, ValueError, "radius"),
    ],
)
def test_an_error_has_its_argument_and_cause_and_can_be_pickled(change, kind, argument):
    with pytest.raises(kind) as caught:
        solve(**{"H": 1, "g": [1, 1], "radius": 1} | change)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.argument, f"{argument} {error.cause}") == (argument, str(caught.value))
