"""The same problem gets the same answer, however it is posed."""

from dataclasses import dataclass, replace

import families
import numpy as np
import polyhedra
import pytest
from numpy.testing import assert_allclose

from galahad_trs import Solver, solve, solve_batch, solve_least_squares

INF = np.inf


@dataclass
class Posed:
    """The matrix and vector are H and g, or J and b."""

    matrix: np.ndarray
    vector: np.ndarray
    radius: float
    is_squares: bool = False
    is_convex: bool = True
    M: np.ndarray | None = None
    A: np.ndarray | None = None
    bounds: tuple | None = None
    constraints: tuple = ()

    @property
    def n(self):
        return self.matrix.shape[1]

    def limits(self):
        return {"bounds": self.bounds, "constraints": list(self.constraints) or None}

    def solve(self):
        function = solve_least_squares if self.is_squares else solve
        return function(self.matrix, self.vector, self.radius, M=self.M, A=self.A, **self.limits())

    def magnitude(self, x):
        if self.is_squares:
            return np.sum((abs(self.matrix) @ abs(x) + abs(self.vector)) ** 2)
        return abs(x) @ (abs(self.matrix) @ abs(x) + abs(self.vector))

    def with_rows(self, *rows):
        return replace(self, constraints=(*self.constraints, rows))


def _box(rng, n):
    return tuple(rng.choice([0, 0.3, 2, INF], (2, n)) * [[-1], [1]])


def convex_box(rng):
    n = rng.choice([2, 6, 20, 50])
    B, unit = rng.standard_normal((n, rng.choice([n // 2, 2 * n]))), 10 ** rng.uniform(-4, 4, n)
    H, bounds = B @ B.T * np.outer(unit, unit), tuple(side / unit for side in _box(rng, n))
    return Posed(H, unit * rng.standard_normal(n), rng.uniform(0.5, 5), M=unit**2, bounds=bounds)


def indefinite_box(rng):
    B = rng.standard_normal((n := rng.choice([2, 5, 20]), n))
    return Posed(B + B.T, rng.standard_normal(n), 2.0, is_convex=False, bounds=_box(rng, n))


def ball(rng):
    B = rng.standard_normal((n := rng.choice([3, 8, 40]), n))
    A = rng.standard_normal((rng.integers(1, n), n))
    return Posed(B + B.T, rng.standard_normal(n), rng.uniform(0.1, 10), A=A)


def hard_ball(rng):
    model = families.MODELS[rng.integers(len(families.MODELS))]
    p = families.pose(model, rng.choice(["ball", "M", "A", "M_A"]), 8, int(rng.integers(1000)))
    return Posed(p.H, p.g, p.radius, M=p.M, A=p.A)


def polyhedron(rng):
    p = polyhedra.planted(rng, n := rng.choice([3, 10, 50]), rng.choice([n // 2, 2 * n]), 0.5)
    return Posed(p.H, p.g, p.radius, M=p.M, bounds=p.bounds, constraints=((p.C, *p.sides),))


def squares(rng):
    """Ill conditioned, or with two equal columns."""
    n, rows = rng.choice([3, 8, 20]), rng.choice([1, 3])
    U, V = (np.linalg.qr(rng.standard_normal((k, n)))[0] for k in (rows * n, n))
    J = U * np.geomspace(1, 10.0 ** -rng.choice([1, 5, 10]), n) @ V.T
    if rng.random() < 0.3:
        J[:, 0] = J[:, 1]
    b = J @ rng.standard_normal(n) + rng.choice([0, 1e-3]) * rng.standard_normal(len(J))
    return Posed(J, b, rng.choice([0.5, 100]), is_squares=True)


def boxed_squares(rng):
    return replace(p := squares(rng), bounds=_box(rng, p.n))


def with_a_slack_row(p, rng, x):
    row = rng.standard_normal(p.n) / (1 if p.M is None or p.M.ndim > 1 else 1 / np.sqrt(p.M))
    return p.with_rows(row, None, 2 * abs(row) @ abs(x) + 1e3 * p.radius).solve()


def with_bounds_as_rows(p, rng, x):
    scales = rng.choice([-4, -1, 0.5, 1], p.n)
    lower, upper = np.sort(scales * np.array(p.bounds or ([-INF] * p.n, [INF] * p.n)), axis=0)
    return replace(p, bounds=None).with_rows(np.diag(scales), lower, upper).solve()


def with_a_as_equations(p, rng, x):
    return replace(p, A=None).with_rows(np.zeros(p.n) if p.A is None else p.A, 0, 0).solve()


def with_sparse_matrices(p, rng, x):
    sp = pytest.importorskip("scipy.sparse")
    constraints = tuple((sp.csr_array(C), *sides) for C, *sides in p.constraints)
    return replace(p, matrix=sp.csr_array(p.matrix), constraints=constraints).solve()


def through_a_solver(p, rng, x):
    if p.is_squares:
        return p.solve()
    solver = Solver(p.matrix, M=p.M, A=p.A)
    solver.solve(p.vector * rng.uniform(0.5, 1.5, p.n), p.radius, **p.limits())
    return solver.solve(p.vector, p.radius, **p.limits())


def through_a_batch(p, rng, x):
    if p.is_squares:
        return p.solve()
    return solve_batch(p.matrix, p.vector, p.radius, M=p.M, A=p.A, **p.limits())


GENERATORS = [convex_box, indefinite_box, ball, hard_ball, polyhedron, squares, boxed_squares]
WAYS = [
    with_a_slack_row, with_bounds_as_rows, with_a_as_equations, with_sparse_matrices,
    through_a_solver, through_a_batch,
]  # fmt: skip


def assert_same_value(p, found, expected):
    magnitude = max(p.magnitude(found.x), p.magnitude(expected.x))
    assert found.fun == pytest.approx(expected.fun, rel=1e-8, abs=1e-13 * magnitude)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("generator", GENERATORS)
def test_each_way_of_posing_a_problem_gives_its_value_and_its_proof(generator, way):
    for rng in map(np.random.default_rng, range(40)):
        p = generator(rng)
        expected = p.solve()
        found = way(p, rng, expected.x)
        assert expected.certified or not p.is_convex
        if expected.certified and (p.is_convex or way is not through_a_solver):
            assert found.certified
        if (expected.certified and found.certified) or way is with_bounds_as_rows:
            assert_same_value(p, found, expected)


@pytest.mark.parametrize("is_equation", [False, True])
@pytest.mark.parametrize("generator", [ball, squares])
def test_an_active_row_gives_the_step_of_the_problem_without_its_direction(generator, is_equation):
    for rng in map(np.random.default_rng, range(60)):
        p = replace(generator(rng), A=None)
        if not p.is_squares:
            p.matrix = p.matrix @ p.matrix
        free = p.solve().x
        row = free / np.linalg.norm(free)
        side = np.linalg.norm(free) / 2
        found = p.with_rows(row, side if is_equation else None, side).solve()
        Z, centre = np.linalg.qr(row[:, None], mode="complete")[0][:, 1:], side * row
        radius = np.sqrt(p.radius**2 - side**2)
        if p.is_squares:
            reduced = solve_least_squares(p.matrix @ Z, p.vector - p.matrix @ centre, radius)
            fun = reduced.fun
        else:
            reduced = solve(Z.T @ p.matrix @ Z, Z.T @ (p.vector + p.matrix @ centre), radius)
            fun = reduced.fun + centre @ (p.vector + p.matrix @ centre / 2)
        assert found.certified
        assert found.fun == pytest.approx(fun, rel=1e-8, abs=1e-13 * p.magnitude(found.x))


def test_equal_columns_with_a_bound_that_excludes_zero():
    J = np.array([[-6, -6, -3], [4, 4, -1], [0, 0, -8], [-5, -5, 7]])
    b = [-6, -1.98, -16.05, 14.03]
    result = solve_least_squares(J, b, INF, bounds=([None, None, 0.25], None))
    assert result.certified
    assert_allclose(result.x, np.linalg.pinv(J) @ b, atol=1e-12)
