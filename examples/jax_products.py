"""Minimize with Hessian-vector products from JAX, in its default float32."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from galahad_trs.optimize import trust_krylov

truth = jnp.sin(jnp.linspace(0, 9, 1000))


@jax.jit
def fun(x: jax.Array) -> jax.Array:
    return jnp.sum(jnp.log(jnp.cosh(x - truth))) + jnp.sum(jnp.diff(x - truth) ** 2)


jac = jax.jit(jax.grad(fun))
hessp = jax.jit(lambda x, v: jax.jvp(jac, (x,), (v,))[1])
options = {"dtype": np.float32}
result = minimize(fun, np.zeros(1000), jac=jac, hessp=hessp, method=trust_krylov, options=options)
print(f"{result.nit} iterations and {result.nhev} products")
print(f"largest error: {abs(result.x - truth).max():.1e}")
