"""Pipelines that hold a problem, for the wrappers around parts of the engine."""

import numpy as np

from galahad_trs import _arguments
from galahad_trs._engine.pipeline import Pipeline


def pipeline_for(p):
    n, pipeline = len(p.g), Pipeline()
    H, M = (
        None if S is None else _arguments.symmetric(S, "H", n, _arguments.WHOLE, "g")
        for S in (p.H, p.M)
    )
    pipeline.load(H, M, None if p.A is None else _arguments.constraints(p.A, n, "g"))
    return pipeline


def squares_pipeline_for(J, b):
    pipeline = Pipeline()
    pipeline.load_squares(np.array(J, float), b, None, None, 0)
    return pipeline
