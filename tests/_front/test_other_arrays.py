"""Float32 arrays of PyTorch and JAX. Each runs in a process of its own, for they start threads."""

from importlib.util import find_spec

import pytest


@pytest.mark.unsanitized
@pytest.mark.parametrize(("package", "module"), [("torch", "torch"), ("jax", "jax.numpy")])
def test_as_h_as_g_and_as_a_product(python, package, module):
    if find_spec(package) is None:
        pytest.skip(f"{package} is not installed")
    program = f"""
        import types, families, numpy as np, oracle, {module} as xp
        from galahad_trs import solve
        for n in (5, 200):
            p = families.pose(families.indefinite, "ball", n, 0)
            H, g = (xp.asarray(each.astype(np.float32)) for each in (p.H, p.g))
            matvec = lambda v: H @ xp.asarray(v)
            for given in (H, types.SimpleNamespace(shape=H.shape, dtype=H.dtype, matvec=matvec)):
                x = solve(given, g, p.radius).x
                print(x.dtype, oracle.fault(p, x, tolerance=1e-4))
    """
    assert python(program, JAX_PLATFORMS="cpu").splitlines() == ["float32 None"] * 4
