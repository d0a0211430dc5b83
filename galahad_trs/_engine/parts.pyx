"""Thin wrappers, so that tests can run one part of the engine alone. Nothing else uses them.

Each takes a Pipeline that has been loaded, and float64 arrays in the caller's units.
"""

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.constraints.constrained cimport ConstrainedSolver
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.pipeline cimport Pipeline
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.certificate cimport Certificate, Verdict, describe
from galahad_trs._engine.proof.evidence cimport FactorEvidence
from galahad_trs._engine.proof.lagrangian cimport Claim
from galahad_trs._engine.request cimport Step, new_step
from galahad_trs._engine.routes.lanczos cimport Lanczos, Plan
from galahad_trs._engine.secular cimport Secular, Solution
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.rounding cimport MOST_SLACK, VANISHING_SHIFT
from galahad_trs._linalg.vectors cimport copy

import numpy as np

from galahad_trs._engine.answer import Answer


cdef double* data(array) except? NULL:
    return <double*>address(array)


def judge(Pipeline pipeline, g, double radius, x, y, double multiplier, double shift, box=None,
          bint equality=False):
    """The certificate's finding on a claim as it stands, with a factor at the shift as evidence,
    or None if there is no such factor. A must fix and couple no unknowns."""
    cdef Problem problem = pipeline.quadratic.problem
    cdef Certificate certificate = Certificate(problem)
    cdef FactorEvidence evidence = FactorEvidence(problem)
    cdef Model model = <Model>pipeline.quadratic.model
    cdef Verdict verdict
    x, y, sides = np.array(x, float), np.array(y, float), np.array(box or [[0], [0]], float)
    cdef Step step = new_step(data(x), data(y))
    step.multiplier = multiplier
    problem.read_gradient(data(g), radius)
    problem.read_step(&step)
    cdef Claim claim = Claim(equality, NULL, NULL, step.x, step.multiplier, step.y, NULL, NULL,
                             NULL, 0)
    if box is not None:
        problem.to_our_units(data(sides[0]), data(sides[0]))
        problem.to_our_units(data(sides[1]), data(sides[1]))
        claim.lower, claim.upper = data(sides[0]), data(sides[1])
    if not model.factorize(problem.scaled_multiplier(shift) or VANISHING_SHIFT, MOST_SLACK):
        return None
    certificate.setup()
    evidence.setup()
    evidence.take(model)
    certificate.judge(&claim, evidence, &verdict)
    return describe(verdict.finding).decode()


def judge_squares(Pipeline pipeline, double radius, x, double multiplier, u=None):
    """The same for a sum of squares, by convexity."""
    pipeline.squares.check(Answer(np.array(x, float), multiplier, multiplier > 0), radius, False, u)
    return describe(pipeline.squares.prover.verdict.finding).decode()


def keep_route(Pipeline pipeline, str name):
    """Leave the solver only the routes of this class."""
    cdef QuadraticSolver solver = pipeline.quadratic
    solver.use_routes([route for route in solver.routes if type(route).__name__ == name])


def solve_secular(d, g, double lower):
    """x, the multiplier, and whether x is on the boundary."""
    cdef Solution solution
    x = np.empty(len(d))
    Secular().minimize(len(d), data(d), data(g), lower, data(x), &solution)
    return x, solution.multiplier, bool(solution.on_boundary)


def run_lanczos(Pipeline pipeline, start, int steps, int most_kept):
    """The Lanczos vectors as columns, and the diagonal and subdiagonal of T, in the engine's units.
    H and M must be of a size that it does not scale."""
    cdef QuadraticSolver solver = pipeline.quadratic
    cdef Lanczos lanczos = Lanczos(solver.problem, solver.metric)
    lanczos.start(data(start), Plan(True, False, steps, most_kept, False))
    for _ in range(steps):
        lanczos.advance()
    V, units, bands = np.empty((steps, len(start))), np.eye(steps), np.empty((2, steps))
    copy(steps, lanczos.diagonal, data(bands[0]))
    copy(steps, lanczos.subdiagonal, data(bands[1]))
    for k in range(steps):
        lanczos.write(data(units[k]), data(V[k]))
    return V.T, bands[0], bands[1]


def judge_with_rows(Pipeline pipeline, g, double radius, rows, x, w):
    """The certificate's finding on a point inside the ball, with these multipliers of the rows."""
    pipeline.solve(g, radius, constraints=rows)  # which leaves the problem in our units
    cdef ConstrainedSolver solver = <ConstrainedSolver>pipeline.constrained[0]
    cdef FacePoint* point = &solver.point
    solver.polyhedron.reset(point)
    x = np.array(x, float)
    solver.objective.problem.to_our_units(data(x), point.x)
    for i, multiplier in enumerate(w):
        unit = solver.objective.problem.given_multiplier(1, solver.limits.exponents[i])
        point.w[len(g) + i] = multiplier / unit
    solver.objective.submit(point, True)
    return describe(solver.objective.prover.verdict.finding).decode()
