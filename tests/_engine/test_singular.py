"""Singular problems whose radius is so large that the multiplier is at the level of rounding."""

import numpy as np
import oracle
import pytest

from galahad_trs import Solver, solve

sp = pytest.importorskip("scipy.sparse")


def short_rows(rng, rows, n):
    columns = (rng.integers(0, n, (rows, 1)) + rng.integers(0, 20, (rows, 3))) % n
    at = np.repeat(np.arange(rows), 3), columns.ravel()
    return sp.csr_array((rng.standard_normal(3 * rows), at), (rows, n))


def network(rng, n):
    """With many components, some of them one node."""
    i = rng.integers(0, n, n)
    W = sp.csr_array((10 ** rng.uniform(-3, 3, n), (i, (i + rng.integers(1, 20, n)) % n)), (n, n))
    return sp.csr_array(sp.diags_array((W + W.T).sum(axis=1)) - W - W.T)


def normal_equations(rng, n):
    """Of too few data, which leave some unknowns out."""
    J = short_rows(rng, 2 * n // 3, n)
    return sp.csr_array(J.T @ J)


@pytest.mark.parametrize("equality", [False, True])
@pytest.mark.parametrize("ridge", [0, 1e-14, -1e-14, 1e-10, -1e-10])
@pytest.mark.parametrize("family", [network, normal_equations])
def test_unknowns_with_next_to_no_curvature(family, ridge, equality):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        H = family(rng, 45)
        g, H = H @ rng.standard_normal(45), H + ridge * sp.eye_array(45)
        p = oracle.Problem(H, g, 10 ** rng.uniform(0, 8), equality=equality)
        assert oracle.fault(p, solve(**vars(p)).x) is None, seed


def test_neither_an_old_factor_nor_a_guess_costs_the_answer():
    for seed in range(400):
        rng = np.random.default_rng(seed)
        d, e = rng.standard_normal(50), rng.standard_normal(49)
        S, units = np.diag(d) + np.diag(e, 1) + np.diag(e, -1), 10 ** rng.uniform(-1, 1, 50)
        H = (S - np.linalg.eigvalsh(S)[0] * np.eye(50)) * np.outer(units, units)
        g, null = rng.standard_normal(50), np.linalg.eigh(H)[1][:, 0]
        g, solver = g - (1 - 1e-8 * (seed % 2)) * (g @ null) * null, Solver(H, equality=True)
        for radius in 10 ** rng.uniform(0, 10, 4):
            p = oracle.Problem(H, g, radius, equality=True)
            best, guessed = oracle.optimum(p), solve(**vars(p), initial_multiplier=rng.normal())
            assert oracle.fault(p, solver.solve(g, radius).x, best) is None, seed
            assert oracle.fault(p, guessed.x, best) is None, seed


@pytest.mark.parametrize("shift", [0, 1e-5])
@pytest.mark.parametrize("family", [network, normal_equations])
def test_with_many_constraints_and_too_large_to_be_dense(family, shift):
    """Tiny pivots spoil a factor in a fixed order, and null directions can hide that."""
    for seed in range(40):
        rng, n = np.random.default_rng(seed), 2100
        K, A = family(rng, n), short_rows(rng, n // 4, n)
        g, radius = K @ rng.standard_normal(n), 10 ** rng.uniform(4, 6)
        p = oracle.Problem(sp.csr_array(K - shift * sp.eye_array(n)), g, radius, A=A)
        result = solve(**vars(p))
        assert np.abs(A @ result.x).max() <= 1e-9 * np.abs(result.x).max()
        assert oracle.misreport(p, result) is None
        # K is semidefinite, so these complete the conditions for a global minimizer.
        assert result.multiplier >= shift * (1 - 1e-6)
        assert result.x_norm <= radius * (1 + 1e-9)
        assert result.multiplier == 0 or result.x_norm >= radius * (1 - 1e-9)
