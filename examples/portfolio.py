"""Draw the efficient frontier of a portfolio whose covariance comes from a factor model.

The step is the holdings less those of an index. Its norm in the covariance is the tracking error,
so each radius gives a point of the frontier. Usage: portfolio.py [FILE]. It needs Matplotlib.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import galahad_trs

rng, assets, factors, sectors = np.random.default_rng(0), 1500, 40, 11
loadings = 0.05 * rng.standard_normal((assets, factors))
loadings[:, 0] = 0.16 * (1 + 0.3 * rng.standard_normal(assets))  # on the market
covariance = galahad_trs.LowRankUpdate(rng.uniform(0.15, 0.45, assets) ** 2, loadings)
index, returns = rng.dirichlet(np.ones(assets)), 0.02 * rng.standard_normal(assets)

# The budget is fixed. Each sector stays within 2% of the index, and each asset at most 2% above it.
rows = np.r_[np.ones((1, assets)), rng.integers(sectors, size=assets) == np.c_[:sectors]]
limits = np.r_[0, np.full(sectors, 0.02)]
radii = np.linspace(0.002, 0.04, 20)
with galahad_trs.Solver(0.0, M=covariance) as solver:
    frontiers = {
        name: [
            solver.solve(
                -returns, radius, bounds=(lower, 0.02), constraints=(rows, -limits, limits)
            )
            for radius in radii
        ]
        for name, lower in [("with short sales", -0.02 - index), ("long only", -index)]
    }

steps = [step for frontier in frontiers.values() for step in frontier]
print(f"{sum(step.certified for step in steps)} of {len(steps)} portfolios are certified")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
for name, frontier in frontiers.items():
    left.plot(100 * radii, [-100 * step.fun for step in frontier], ".-", label=name)
left.set(xlabel="tracking error, %", ylabel="return above the index, %", title="Efficient frontier")
left.legend()
held = [np.count_nonzero(index + step.x) for step in frontiers["long only"]]
right.plot(100 * radii, held, ".-", color="C1")
right.set(xlabel="tracking error, %", ylabel="assets held", title="Long only", ylim=(0, assets))
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "portfolio.png", dpi=90)
