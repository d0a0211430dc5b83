"""Fit a spectral line in every pixel of an image cube, plot the maps, and repeat that with Dask.

Usage: image_cube.py [FILE]. It needs Matplotlib and Dask.
"""

import sys

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np

from galahad_trs.optimize import curve_fit_batch

NAMES = "height", "centre, nm", "width, nm"
wavelengths = np.linspace(650, 662, 60)


def line(x: np.ndarray, height: float, centre: float, width: float) -> np.ndarray:
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2)


def fit_maps(cube: np.ndarray) -> np.ndarray:
    """Each pixel starts from its brightest sample. One whose fit fails is NaN."""
    brightest = cube.max(axis=-1), wavelengths[cube.argmax(axis=-1)]
    p0 = np.stack(np.broadcast_arrays(*brightest, 1.0), axis=-1)
    return curve_fit_batch(line, wavelengths, cube, p0, bounds=(0, None)).popt


# A rotating disc: its line is shifted to the red on one side, and to the blue on the other.
v, u = np.mgrid[-1:1:96j, -1:1:96j]
r = np.hypot(u, 1.5 * v)
truth = np.stack([2 + 8 * np.exp(-2 * r), 656 + 2 * u / (r + 0.2), 0.6 + 0.5 * np.exp(-3 * r)], -1)
cube = line(wavelengths, *np.moveaxis(truth, -1, 0)[..., None])
cube += np.random.default_rng(0).normal(0, 0.1, cube.shape)

maps = fit_maps(cube)
print(f"largest error: {abs(maps - truth).max():.2f}")

# Each chunk must hold whole spectra. A cube from da.from_zarr need not fit in memory.
chunks = da.from_array(cube, chunks=(32, 32, -1))
in_chunks = chunks.map_blocks(fit_maps, chunks=(32, 32, 3), meta=np.empty((0, 0, 0))).compute()
print(f"Dask gives the same maps: {np.allclose(in_chunks, maps)}")

figure, panels = plt.subplots(1, 3, figsize=(9, 2.6), layout="constrained")
for panel, name, values in zip(panels, NAMES, np.moveaxis(maps, -1, 0), strict=True):
    figure.colorbar(panel.imshow(values, cmap="RdBu_r" if "centre" in name else "viridis"))
    panel.set(title=name, xticks=[], yticks=[])
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "image_cube.png", dpi=90)
