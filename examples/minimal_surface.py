"""Find the soap film on a wire frame with `minimize`, a sparse Hessian and 9,604 unknowns.

The frame is the edge of Scherk's surface, which is therefore the exact answer.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize

from galahad_trs.optimize import trust_exact

side = 100
t, h = np.linspace(-1, 1, side, retstep=True)
scherk = np.log(np.cos(t)[:, None] / np.cos(t)).ravel()
inside = np.pad(np.ones((side - 2, side - 2), bool), 1).ravel()
frame = np.where(inside, 0, scherk)

# Each square of the grid is two triangles. Du and Dv give the slopes of the film on each.
first, last = sp.eye_array(side - 1, side), sp.eye_array(side - 1, side, k=1)
slope = (last - first) / h
Du = sp.vstack([sp.kron(slope, first), sp.kron(slope, last)], "csr")
Dv = sp.vstack([sp.kron(first, slope), sp.kron(last, slope)], "csr")
U, V = Du[:, inside], Dv[:, inside]


def slopes(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    u, v = U @ z + Du @ frame, V @ z + Dv @ frame
    return u, v, np.sqrt(1 + u**2 + v**2)


def area(z: np.ndarray) -> tuple[float, np.ndarray]:
    u, v, stretch = slopes(z)
    return h**2 / 2 * stretch.sum(), h**2 / 2 * (U.T @ (u / stretch) + V.T @ (v / stretch))


def hessian(z: np.ndarray) -> sp.sparray:
    u, v, stretch = slopes(z)
    uu, uv, vv = (sp.diags_array(w / stretch**3) for w in (1 + v**2, -u * v, 1 + u**2))
    return h**2 / 2 * (U.T @ (uu @ U + uv @ V) + V.T @ (uv @ U + vv @ V))


# This norm measures a step by its slopes, so the iterations do not multiply with the grid.
options = {"M": h**2 / 2 * (U.T @ U + V.T @ V), "gtol": 1e-8}
z = np.zeros(inside.sum())
film = minimize(area, z, jac=True, hess=hessian, method=trust_exact, options=options)
print(f"{film.message} Area {film.fun:.4f} after {film.nit} iterations.")
print(f"largest error: {abs(film.x - scherk[inside]).max():.1e}")
