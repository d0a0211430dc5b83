"""A step in the norm of a Laplacian, for which algebraic multigrid is the preconditioner.

The number of products does not grow as the grid is refined.
"""

import numpy as np
import pyamg
import scipy.sparse as sp

import galahad_trs

for side in (30, 100, 300):
    laplacian = (side + 1) ** 2 * sp.csr_matrix(pyamg.gallery.poisson((side, side)))
    H = laplacian - 50 * sp.identity(side**2)  # which is indefinite
    cycle = pyamg.ruge_stuben_solver(laplacian).aspreconditioner()
    result = galahad_trs.solve(H, np.ones(side**2), side, M_inverse=cycle, rtol=1e-8)
    print(f"{side**2} unknowns: {result.products} products")
