"""The pipeline: problem, model, route, TRS, certificate."""
