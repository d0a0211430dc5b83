"""`M_inverse`, `max_products`, and what a `Solver` saves."""

import families
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose

from galahad_trs import Solver, solve

MODELS = [families.indefinite, families.convex, families.hard, families.saddle]


class Counted:
    def __init__(self, S):
        self.S, self.shape, self.count = S, (len(S),) * 2, 0

    def matvec(self, v):
        self.count += 1
        return self.S @ v if self.S.ndim == 2 else self.S * v


@pytest.mark.parametrize("unit", [1, 1e-40, 1e40])
@pytest.mark.parametrize("variant", ["M", "M_sphere"])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("n", "wrap"), [(3, np.asarray), (30, Counted), (120, np.asarray)])
def test_the_inverse_gives_the_step_that_m_does(n, wrap, model, variant, unit):
    p = families.pose(model, variant, n, 0)
    p.M, p.radius = p.M * unit**2, p.radius * unit
    inverse = wrap(np.linalg.inv(p.M))
    result = solve(wrap(p.H), p.g, p.radius, M_inverse=inverse, equality=p.equality)
    assert oracle.fault(p, result.x, tolerance=1e-7) is None
    assert result.x_norm == pytest.approx(p.norm(result.x))
    assert result.fun == pytest.approx(p.objective(result.x))
    assert (result.certified, result.method) == (False, "Lanczos")


def test_a_preconditioner_saves_products():
    d, g = np.geomspace(1e-6, 1, 5000), np.ones(5000)
    result = solve(Counted(d), g, 1e9, M_inverse=(1 + 0.1 * np.sin(d * 1e7)) / d, rtol=1e-9)
    assert_allclose(result.x, -g / d, rtol=1e-6)
    assert result.products < 15


def test_a_solver_exchanges_m_and_its_inverse():
    d, g = np.array([1.0, 4]), np.array([1.0, 1])
    expected, solver = solve(d, g, 0.1, M=d).x, Solver(d, M_inverse=1 / d)
    solver.update(d, M=None)
    assert_allclose(solver.solve(g, 0.1).x, expected)
    solver.update(M=d)
    solver.update(M_inverse=None)
    assert solver.solve(g, 0.1).certified
    assert_allclose(solver.solve(g, 0.1).x, expected)
    solver.update(M_inverse=1 / d)
    solver.update(M_inverse=None)
    assert_allclose(solver.solve(g, 0.1).x, solve(d, g, 0.1).x)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"M": 1}, "replaces M"),
        ({"A": [1, 1]}, "together with A"),
        ({"bounds": (-1, 1)}, "together with bounds"),
        ({"method": "trs"}, "cannot be used with method"),
        ({"M_inverse": -np.eye(2)}, "positive definite"),
        ({"M_inverse": np.zeros((2, 2))}, "positive definite"),
        ({"M_inverse": np.eye(3)}, "has shape"),
        ({"M_inverse": [[1, 1], [0, 1]]}, "symmetric"),
        ({"M_inverse": Counted(np.array([1, np.nan]))}, "finite"),
    ],
)
def test_a_bad_inverse(options, words):
    with pytest.raises(ValueError, match=f"M_inverse .*{words}"):
        solve(np.eye(2), [1, 2], 1, **{"M_inverse": np.eye(2)} | options)


@pytest.mark.parametrize("variant", ["ball", "sphere", "M", "A", "M_A_sphere"])
@pytest.mark.parametrize("model", MODELS)
def test_the_products_are_limited(model, variant):
    p = families.pose(model, variant, 40, 0)
    for most in (*range(1 + (p.A is not None), 12), 41, 42, 43, 60, 2000):
        H = Counted(p.H)
        result = solve(**vars(p) | {"H": H}, max_products=most)
        assert result.products == H.count <= most
        assert not result.certified
        assert result.fun == pytest.approx(p.objective(result.x), abs=1e-9 * p.radius**2)
        assert p.norm(result.x) <= p.radius * (1 + 1e-9)
        assert p.norm(result.x) == pytest.approx(p.radius) if p.equality else result.fun <= 0
    assert oracle.fault(p, result.x, tolerance=1e-7) is None


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
@pytest.mark.parametrize("most", [1, 2, 3, 5])
@pytest.mark.parametrize("norm", [None, "M", "M_inverse"])
def test_each_product_adds_a_krylov_vector(norm, most, unit):
    d, g = np.geomspace(0.01, 100, 500), np.cos(np.arange(500))
    m = np.linspace(1, 3, 500) if norm else np.ones(500)
    options = {None: {}, "M": {"M": m}, "M_inverse": {"M_inverse": 1 / m}}[norm]
    Q = np.linalg.qr(np.transpose([(d / m) ** k * g / m for k in range(most)]))[0]
    result = solve(Counted(unit * d), unit * g, 10, max_products=most, **options)
    assert result.products == most
    assert result.fun / unit == pytest.approx(solve(Q.T * d @ Q, g @ Q, 10, M=Q.T * m @ Q).fun)
    r = (d + result.multiplier / unit * m) * result.x + g
    assert result.residual**2 == pytest.approx((r @ (r / m)) / (g @ (g / m)))


@pytest.mark.parametrize("unit", [1, 1e200])
def test_with_no_gradient_each_product_adds_a_vector_too(unit):
    d = np.tile([-1.0, 1, 2, 3, 4], 40)
    result = solve(Counted(unit * d), np.zeros(200), 1, max_products=5)
    assert result.fun == pytest.approx(-unit / 2)


@pytest.mark.parametrize("name", ["H", "M_inverse"])
def test_with_an_inverse_the_products_must_be_symmetric(name):
    rng = np.random.default_rng(0)
    B = rng.standard_normal((200, 200))
    S = B @ B.T / 200 + np.eye(200)
    matrices = {"H": S, "M_inverse": np.linspace(1, 2, 200), name: np.geomspace(1, 3, 200) * S}
    with pytest.raises(ValueError, match=f"^{name} .*symmetric"):
        solve(g=B[0], radius=100, **{key: Counted(each) for key, each in matrices.items()})


@pytest.mark.parametrize("options", [{"max_products": 0}, {"max_products": 5, "bounds": (-1, 1)}])
def test_a_bad_limit(options):
    with pytest.raises(ValueError, match=r"^max_products "):
        solve(np.eye(2), [1, 2], 1, **options)


def test_the_limit_counts_the_second_pass_and_a_smaller_radius_needs_none():
    d, g = np.linspace(1, 200, 2_000_000), np.ones(2_000_000)  # of which 16 vectors are kept
    solver = Solver(H := Counted(d))
    assert solver.solve(g, 1e9, rtol=1e-6, max_products=30).products == H.count <= 30
    solver.solve(g, 1e9, rtol=0.1)
    assert solver.solve(g, 1, rtol=1e-3).products <= 2


def test_a_solver_starts_from_its_last_face():
    t = np.arange(150.0)
    G = 0.0025 * np.tril(t[:, None] - t + 0.5)
    H, g = G.T @ G + 1e-4 * np.eye(150), G.T @ (2 * np.cos(0.1 * t) + 1)
    solver = Solver(H)
    first, again = (solver.solve(g, 9, bounds=(-1, 1)) for _ in range(2))
    assert first.factorizations > 2 >= again.factorizations
    assert_allclose(again.x, first.x, atol=1e-7)
    for other, sides in ((-g, (-1, 1)), (g, (-0.1, 0.3)), (1e-6 * g, (-1, 1))):
        result = solver.solve(other, 9, bounds=sides)
        assert result.certified
        assert result.fun == pytest.approx(solve(H, other, 9, bounds=sides).fun, rel=1e-9)


@pytest.mark.parametrize(("dent", "rtol"), [(0, 1e-6), (3, None)])
def test_a_large_box_needs_few_factorizations(sp, dent, rtol, log):
    n = 4000
    diagonal = 2.0 - dent * (np.arange(n) == n // 3)
    H = n * sp.diags_array([-np.ones(n - 1), diagonal, -np.ones(n - 1)], offsets=[-1, 0, 1])
    lower = -0.3 - 0.2 * np.sin(np.linspace(0, 9, n))
    result = solve(H, np.full(n, 10 / n), np.inf, bounds=(lower, 1), rtol=rtol)
    assert log.has("interior-point method has converged")
    assert result.factorizations < 150


def test_trust_krylov_takes_a_preconditioner_and_can_skip_the_saddle_check():
    optimize = pytest.importorskip("galahad_trs.optimize", exc_type=ImportError)
    d = np.geomspace(1e-4, 1, 500)

    def run(**options):
        return optimize.trust_krylov(
            lambda x: d @ (np.cosh(x) - x), np.zeros(500), jac=lambda x: d * (np.sinh(x) - 1),
            hessp=lambda x, v: d * np.cosh(x) * v, **options,
        )  # fmt: skip

    plain, unchecked = run(), run(saddle_check=False)
    preconditioned = run(M_inverse=lambda x: 1 / (d * np.cosh(x)), saddle_check=False)
    assert_allclose(preconditioned.x, np.arcsinh(1), rtol=1e-3)
    assert 5 * preconditioned.nhev < unchecked.nhev < plain.nhev
