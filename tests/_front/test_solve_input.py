"""The forms that arguments of `solve` may take, and those that are refused."""

import fractions

import families
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from galahad_trs import solve

H = np.array([[1.0, 0, 4], [0, 2, 0], [4, 0, 3]])
M = np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]])
A = np.array([[1.0, 2, 3]])
G = np.array([5.0, 1, 4])


def read_only(a):
    a = a.copy()
    a.flags.writeable = False
    return a


def unaligned(a):
    return np.frombuffer(b"." + a.tobytes(), offset=1).reshape(a.shape)


DENSE_FORMS = {
    "list": np.ndarray.tolist,
    "Fortran order": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "int8": lambda a: a.astype(np.int8),
    "float16": lambda a: a.astype(np.float16),
    "long double": lambda a: a.astype(np.longdouble),
    "big-endian": lambda a: a.astype(">f8"),
    "fractions": np.vectorize(fractions.Fraction, otypes=[object]),
    "read-only": read_only,
    "unaligned": unaligned,
    "unmasked": np.ma.array,
}


@pytest.mark.parametrize("form", DENSE_FORMS.values(), ids=DENSE_FORMS)
def test_dense_forms(form):
    result = solve(form(H), form(G), 1, M=form(M), A=form(A))
    assert_array_equal(result.x, solve(H, G, 1, M=M, A=A).x)


@pytest.mark.parametrize("family", ["array", "matrix"])
@pytest.mark.parametrize("name", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
def test_sparse_forms(sp, name, family):
    form = getattr(sp, f"{name}_{family}")
    expected = solve(H, G, 1, M=M, A=A).x
    assert_allclose(solve(form(H), G, 1, M=form(M), A=form(A)).x, expected)
    assert_allclose(solve(H, G, 1, M=form(M.astype(int)), A=A).x, expected)
    lower = solve(form(np.tril(H)), G, 1, M=form(np.tril(M)), A=A, triangle="lower")
    assert_allclose(lower.x, expected)


def test_unsorted_duplicates_with_wide_indices_are_summed_and_left_alone(sp):
    parts = np.array([3.0, 1, 1, 2, 3, 4]), np.array([2, 0, 2, 1, 2, 0]), np.array([0, 3, 4, 6])
    S = sp.csr_array(parts, shape=(3, 3))
    S.indices, S.indptr = S.indices.astype(np.int64), S.indptr.astype(np.int64)
    assert_allclose(solve(S, G, 1).x, solve(H, G, 1).x)
    assert_array_equal(S.indices, [2, 0, 2, 1, 2, 0])


def test_shorthands():
    d = np.array([1.0, -2, 3])
    expected = solve(np.diag(d), G, 1, M=2 * np.eye(3), A=A).x
    assert_allclose(solve(d, G[:, None], 1, M=2, A=A[0]).x, expected)
    assert_allclose(solve(d, G[None], np.array(1), M=[2, 2, 2], A=A).x, expected)
    assert_allclose(solve(-2, 3, 4).x, [-4])
    assert solve(H, G, 1, A=np.empty((0, 3))).y.shape == (0,)


@pytest.mark.parametrize("n", [4, 70])
@pytest.mark.parametrize("order", "CF")
def test_one_triangle(n, order):
    p = families.pose(families.indefinite, "M", n, 0)
    expected, other = solve(**vars(p)).x, np.triu(np.full((n, n), np.nan), 1)
    for triangle, junk in (("lower", other), ("upper", other.T)):
        H, M = (np.array(S + junk, order=order) for S in (p.H, p.M))
        assert_allclose(solve(H, p.g, p.radius, M=M, triangle=triangle).x, expected, atol=1e-9)


def test_slight_asymmetry_means_the_symmetric_part():
    skew = 1e-4 * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])
    assert_allclose(solve(H + skew, G, 1).x, solve(H, G, 1).x, rtol=1e-14)


def test_float32_comes_back_only_if_both_are():
    H32, g32 = H.astype(np.float32), G.astype(np.float32)
    assert solve(H32, g32, 1).x.dtype == np.float32
    assert solve(H32, G, 1).x.dtype == solve(H, g32, 1).x.dtype == np.float64


def spoilt(a, value):
    a = a.astype(np.result_type(a, value))
    a.flat[0] = value
    return a


@pytest.mark.parametrize("name", ["H", "g", "M", "A"])
@pytest.mark.parametrize(
    ("spoil", "error", "cause"),
    [
        (lambda a: spoilt(a, np.nan), ValueError, "finite"),
        (lambda a: spoilt(a, -np.inf), ValueError, "finite"),
        (lambda a: spoilt(a, 1j), TypeError, "complex"),
        (lambda a: np.ma.masked_equal(a, a.flat[0]), ValueError, "masked"),
        (lambda a: a.astype(str), TypeError, "real numbers"),
        (lambda a: [[1, 2], [3]], ValueError, "rectangular"),
        (lambda a: a[..., :2], ValueError, "shape"),
        (lambda a: np.stack([[a, a]] * 2), ValueError, "shape"),
    ],
)
def test_bad_arrays(name, spoil, error, cause):
    arguments = {"H": H, "g": G, "M": M, "A": A}
    arguments[name] = spoil(arguments[name])
    with pytest.raises(error, match=cause) as caught:
        solve(radius=1, **arguments)
    assert name in str(caught.value).split()


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        *(({"radius": r}, ValueError, "radius must be positive") for r in (0, -1, np.nan, np.inf)),
        ({"radius": [1, 2]}, ValueError, "radius must be one number"),
        ({"radius": "1"}, TypeError, "radius must hold real"),
        ({"radius": 10**400}, ValueError, "radius .*too large"),
        ({"f": np.nan}, ValueError, "f must be finite"),
        ({"H": None}, TypeError, "H must hold real"),
        ({"H": np.empty((0, 0)), "g": []}, ValueError, "g is empty"),
        ({"H": np.tril(H)}, ValueError, 'H is not symmetric.*triangle="lower"'),
        ({"M": np.tril(M)}, ValueError, "M is not symmetric"),
        ({"M": H}, ValueError, "M must be positive definite"),
        ({"M": np.ones((3, 3))}, ValueError, "M must be positive definite"),
        ({"M": [1, 0, 1]}, ValueError, "M must be positive definite"),
        ({"M": -1}, ValueError, "M must be positive definite"),
        ({"triangle": "L"}, ValueError, "triangle must be"),
        ({"equality": "no"}, TypeError, "equality must be"),
        ({"max_factorizations": -1}, ValueError, "max_factorizations must be"),
        ({"initial_multiplier": np.inf}, ValueError, "initial_multiplier must be"),
        ({"H": 1, "g": np.broadcast_to(1.0, 2**31)}, ValueError, "g is too large.*32-bit"),
    ],
)
def test_bad_arguments(change, error, message):
    with pytest.raises(error, match=message):
        solve(**{"H": H, "g": G, "radius": 1} | change)


def test_bad_sparse_matrices(sp):
    from scipy.sparse.linalg import aslinearoperator

    n = 500
    g, S = np.ones(n), sp.csr_array(sp.diags_array([1.0, 1.5, 1], offsets=[-1, 0, 1], shape=(n, n)))
    with pytest.raises(TypeError, match=r"M .*LinearOperator"):
        solve(S, g, 1, M=aslinearoperator(S))
    with pytest.raises(TypeError, match="H must be real"):
        solve(S * 1j, g, 1)
    with pytest.raises(ValueError, match="H must be finite"):
        solve(S * np.nan, g, 1)
    with pytest.raises(ValueError, match="H is not symmetric"):
        solve(sp.tril(S), g, 1)
    for A in (None, g):
        with pytest.raises(ValueError, match="M must be positive definite"):
            solve(S, g, 1, M=S, A=A)
    for index in (n, -1, 2**32):
        S.indices = S.indices.astype(np.int64)
        S.indices[0] = index
        with pytest.raises(ValueError, match="H is a broken sparse matrix"):
            solve(S, g, 1)
