"""The best point on the path of the projected gradient, from which a search starts."""

import math
import sys
from typing import Any

import numpy as np

from galahad_trs._arguments import Reals, times
from galahad_trs._bounds.box import Box
from galahad_trs._bounds.search import Faces, norm
from galahad_trs._linalg.matrices import inner

_SAMPLES = 40  # at most; each is half as far as the last


def _path(g: Reals, box: Box, metric: Reals) -> tuple[Reals, Reals, Reals]:
    """Its direction, of unit norm; each unknown's bound; and how far along that is reached."""
    d = np.where(box.stops(np.zeros(len(g)), g), 0, -g / metric)
    d /= norm(d, metric) or 1
    ends = np.where(d < 0, box.lower, box.upper)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return d, ends, np.where(d == 0, np.inf, ends / d)


def sampled_point(faces: Faces, g: Reals, box: Box, radius: float) -> Reals:
    """From products alone: walk from the least point along the gradient, while that gains."""
    d, _, _ = _path(g, box, faces.metric)
    slope, curvature = inner(g, d), faces.curvature(d)
    start = min(-slope / curvature, radius) if curvature > 0 else radius
    best, least = np.zeros(len(g)), 0.0
    for factor, first in ((0.5, 0), (2.0, 1)):
        for k in range(first, _SAMPLES if slope < 0 else 0):
            x = box.clip(start * factor**k * d)
            if np.array_equal(x, best) and factor < 1:
                continue
            fits = norm(x, faces.metric) <= radius * (1 + 1e-15)
            value = inner(g, x) + faces.curvature(x) / 2 if fits else math.inf
            if value < least:
                best, least = x, value
            elif least < 0:
                break
    return best


def best_point(H: Any, g: Reals, box: Box, radius: float, metric: Reals, scaling: Reals) -> Reals:
    """Exactly, for a matrix, along -g / scaling. After k bounds are reached, the path is c + t d,
    where c holds the first k of them and d the rest of the direction. Each product of those with H
    is a running sum over k."""
    direction, ends, reached = _path(g, box, scaling)
    order = np.argsort(reached, kind="stable")
    d, t, m, slopes = direction[order], reached[order], metric[order], g[order]
    c = np.where(t < np.inf, ends[order], 0)
    if H.ndim == 1:
        diagonal, Lc, Ld = H[order], 0 * d, 0 * d
    else:
        module = np if type(H) is np.ndarray else sys.modules["scipy.sparse"]
        L, diagonal = module.tril(H[order][:, order], -1), H.diagonal()[order]
        Lc, Ld = times(L, c), times(L.T, d)

    def before(terms: Reals) -> Reals:
        return np.append(0, np.cumsum(terms))

    def after(terms: Reals) -> Reals:
        return before(terms[::-1])[::-1]

    with np.errstate(all="ignore"):
        value = before(c * (slopes + Lc + diagonal * c / 2))
        slope = after(slopes * d) + before(c * Ld - d * Lc)
        curvature = after(d * (2 * Ld + diagonal * d))
        leaves = np.sqrt(1 - before(m * (c / radius) ** 2)) * radius / np.sqrt(after(m * d * d))
        low, high = np.append(0, t), np.minimum(np.append(t, np.inf), leaves)
        high = np.where(high < np.inf, high, low)
        at = np.array([low, high, np.clip(-slope / curvature, low, high)])
        values = np.where(low <= high, value + at * (slope + at * curvature / 2), np.nan)
        values = np.where(np.isfinite(values) & (leaves >= low), values, np.inf)
    return box.clip(direction * at.flat[np.argmin(values)]) if values.min() < 0 else 0 * g
