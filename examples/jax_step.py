"""The trust-region step as a JAX function, which works under jit, vmap and grad.

Its derivative comes from the KKT conditions, by the implicit function theorem. It does not exist in
the hard case, or where the unconstrained minimizer is exactly on the boundary.
"""

import jax
import jax.numpy as jnp
import numpy as np

import galahad_trs

jax.config.update("jax_enable_x64", True)


def on_host(H: jax.Array, g: jax.Array, radius: jax.Array) -> tuple[np.ndarray, np.ndarray]:
    batch = galahad_trs.solve_batch(H, g, radius)
    return batch.x, batch.multiplier


@jax.custom_jvp
def solve(H: jax.Array, g: jax.Array, radius: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The step and its multiplier. Under vmap, all the problems go to one call of solve_batch."""
    shapes = jax.ShapeDtypeStruct(g.shape, g.dtype), jax.ShapeDtypeStruct((), g.dtype)
    return jax.pure_callback(on_host, shapes, H, g, radius, vmap_method="broadcast_all")


@solve.defjvp
def solve_jvp(primals: tuple, tangents: tuple) -> tuple:
    """Differentiate (H + multiplier I) x = -g, and on the boundary x'x = radius^2 too."""
    (H, _, radius), (dH, dg, dradius) = primals, tangents
    x, multiplier = solve(*primals)
    K = H + multiplier * jnp.eye(len(x))
    inside, w = jnp.linalg.solve(K, -(dH + dH.T) / 2 @ x - dg), jnp.linalg.solve(K, x)
    is_active = multiplier > 0
    dmultiplier = is_active * (x @ inside - radius * dradius) / jnp.where(is_active, x @ w, 1)
    return (x, multiplier), (inside - dmultiplier * w, dmultiplier)


def loss(H: jax.Array, g: jax.Array, radius: jax.Array) -> jax.Array:
    return jnp.sum(jnp.sin(solve(H, g, radius)[0]))


rng = np.random.default_rng(0)
B, g = rng.standard_normal((50, 4, 4)), rng.standard_normal((50, 4))
point = B + B.swapaxes(1, 2) + 4 * np.eye(4), g, rng.uniform(0.1, 2, 50)
gradients = jax.jit(jax.vmap(jax.grad(loss, (0, 1, 2))))(*point)

# Check against central differences along a random direction.
C, h = rng.standard_normal(B.shape), 1e-6
direction = C + C.swapaxes(1, 2), rng.standard_normal(g.shape), rng.standard_normal(50)
slope = sum(np.sum(part * d) for part, d in zip(gradients, direction, strict=True))
ahead, behind = (
    jax.vmap(loss)(*(p + t * d for p, d in zip(point, direction, strict=True))) for t in (h, -h)
)
print(f"largest error: {abs(slope - np.sum(ahead - behind) / (2 * h)):.1e}")
