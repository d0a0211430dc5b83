"""Run the code of the tutorial, and draw its results.

Usage: tutorial.py [FILE]. It needs Matplotlib.
"""

import contextlib
import io
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np

page, names = Path(__file__).with_suffix(".md").read_text(encoding="utf-8"), {}
with contextlib.redirect_stdout(io.StringIO()):
    exec("".join(re.findall(r"(?ms)^```python\n(.*?)^```", page)), names)
run = SimpleNamespace(**names)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
grid = np.array(np.meshgrid(np.linspace(-1.8, 1.6, 200), np.linspace(-0.7, 1.8, 200)))
left.contour(*grid, np.log1p(run.rosen(grid)), 9, colors="0.8", linewidths=0.8)
for centre, radius in run.path:
    left.add_patch(plt.Circle(centre, radius, fill=False, color="C0", alpha=0.35))
left.plot(*np.transpose([centre for centre, _ in run.path]), ".-", color="C1")
left.set(aspect="equal", xlim=(-1.8, 1.6), ylim=(-0.7, 1.8), title="Steps and their trust regions")

right.plot(run.t, run.y, ".", color="0.5", label="data")
right.plot(run.t, run.decays(run.t, *run.coupled), color="C1", label="fit")
right.plot(run.t, run.decays(run.t, 0, *run.coupled[1:]), "--", color="C0", label="slow part")
right.set(xlabel="t", title="Two decays whose amplitudes add up to 1")
right.legend(frameon=False)

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=100)
else:
    plt.show()
