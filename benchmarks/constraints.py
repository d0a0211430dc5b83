"""Steps with linear constraints, beside the solvers that are made for them."""

from functools import partial
from itertools import islice
from typing import Any

import car
import daqp
import numpy as np
import scipy.sparse as sp
from qp_peers import (
    QP,
    Array,
    beside_daqp,
    beside_interior_points,
    by_clarabel,
    for_daqp,
    is_as_low,
)
from races import Call, Case, Generator, Race, run, within
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize
from structures import differences, laplacian, lattice, second_differences

from galahad_trs import Result, Solver, solve

CONTROL_STEPS, CAR_STEPS, RELAX = 60, 5, 0.8
SECONDS = 10  # after which a general minimizer is stopped


def polytope(rng: Generator, n: int) -> Race:
    """Twice as many random sides as unknowns."""
    B, C = rng.standard_normal((2, 2 * n, n))
    H, g, upper = B.T @ B / n, 3 * rng.standard_normal(n), rng.uniform(0.5, 2, 2 * n) * n**0.5
    return beside_daqp(QP(H, g, constraints=(C, np.full(2 * n, -np.inf), upper)))


def simplex(rng: Generator, n: int) -> Race:
    """Nonnegative weights that add up to 1."""
    B, g = rng.standard_normal((2 * n, n)), rng.standard_normal(n) / n
    bounds, total = (np.zeros(n), np.full(n, np.inf)), (np.ones((1, n)), np.ones(1), np.ones(1))
    return beside_daqp(QP(B.T @ B / n, g, bounds=bounds, constraints=total))


def between(C: Any, lower: float, upper: float) -> tuple[Any, Array, Array]:
    return C, np.full(C.shape[0], float(lower)), np.full(C.shape[0], float(upper))


def nearest(samples: Array, rows: tuple[Any, Array, Array]) -> Race:
    eye = sp.eye_array(len(samples), format="csr")
    return beside_interior_points(QP(eye, -samples, constraints=rows))


def monotone(rng: Generator, n: int) -> Race:
    return nearest(rng.normal(np.linspace(0, 10, n)), between(differences(n), 0, np.inf))


def limited_curvature(rng: Generator, n: int) -> Race:
    """A chain of second differences."""
    return nearest(
        rng.normal(np.sin(np.arange(n) / 30)), between(second_differences(n), -1e-3, 1e-3)
    )


def terrain(rng: Generator, n: int) -> Race:
    return nearest(rng.standard_normal(n), between(lattice(n), -0.5, 0.5))


def terrain_in_a_ball(rng: Generator, n: int) -> Race:
    rows = between(lattice(n), -0.2, 0.2)
    p = QP(laplacian(n, 2), rng.standard_normal(n), 0.15 * n**0.5, constraints=rows)
    race = beside_interior_points(p)
    return race._replace(is_right=lambda step, peer: step.on_boundary and race.is_right(step, peer))


def indefinite(rng: Generator, n: int) -> Race:
    """As many dense rows as unknowns, in a ball. Each solver may find another local minimizer."""
    B, C = rng.standard_normal((2, n, n)) / n**0.5
    H, g, radius, upper = B + B.T, rng.standard_normal(n), n**0.5, rng.uniform(0.1, 1, n)
    rows = LinearConstraint(C, ub=upper)

    def by_scipy(method: str, **more: Any) -> Call:
        curvature = {"hess": lambda x, w: 2 * w[0] * np.eye(n)} if "hess" in more else {}
        ball = NonlinearConstraint(
            lambda x: x @ x, -np.inf, radius**2, lambda x: 2 * x, **curvature
        )
        given = {
            "jac": lambda x: g + H @ x,
            "constraints": [rows, ball],
            "options": {"maxiter": 10**6},
        }
        call = partial(
            minimize, lambda x: x @ (g + H @ x / 2), 0 * g, method=method, **given, **more
        )
        return partial(within, SECONDS, call)

    def is_stationary(step: Result, _: Any) -> bool:
        is_feasible = (C @ step.x <= upper + 1e-9).all() and step.x_norm <= radius * (1 + 1e-9)
        return is_feasible and np.allclose(H @ step.x + step.multiplier * step.x + step.w @ C, -g)

    peers = {
        "SLSQP": by_scipy("SLSQP"),
        "`trust-constr`": by_scipy("trust-constr", hess=lambda x: H),
    }
    return Race(partial(solve, H, g, radius, constraints=rows), peers, is_stationary)


def control_problems(rng: Generator, n: int) -> list[QP]:
    """A cart with limited force and speed follows a target that jumps. It plans n forces ahead."""
    dt, position, speed, problems = 0.1, 0.0, 0.0, []
    to_speeds = dt * np.tri(n)
    to_positions = to_speeds @ to_speeds
    H, bounds = to_positions.T @ to_positions + 0.01 * np.eye(n), (-np.ones(n), np.ones(n))
    for target in np.repeat(rng.uniform(-3, 3, 3), CONTROL_STEPS // 3):
        g = (position + speed * to_speeds.sum(axis=1) - target) @ to_positions
        problems.append(QP(H, g, np.inf, bounds, between(to_speeds, -0.8 - speed, 0.8 - speed)))
        speed += dt * daqp.solve(*for_daqp(problems[-1]))[0][0]
        position += dt * speed
    return problems


def control_loop(rng: Generator, n: int) -> Race:
    problems = control_problems(rng, n)
    data, solver, model = list(map(for_daqp, problems)), Solver(problems[0].H), daqp.Model()
    model.setup(*data[0])

    def ours() -> list[Result]:
        return [
            solver.solve(p.g, np.inf, bounds=p.bounds, constraints=p.constraints) for p in problems
        ]

    def theirs() -> list[Array]:
        steps = []
        for _, g, _, upper, lower, _ in data:
            model.update(f=g, bupper=upper, blower=lower)
            steps.append(model.solve()[0])
        return steps

    def is_same(step: Result, x: Array) -> bool:
        return step.certified and np.allclose(step.x, x, atol=1e-4)  # DAQP's rows hold to 1e-6

    return Race(ours, {"DAQP, warm": theirs}, lambda *both: all(map(is_same, *both)))


def relaxed_by_clarabel(p: QP) -> tuple[Call, Call]:
    """The point of least violation, and then the step within sides that admit that point."""
    C, lower, upper = p.constraints
    (m, n), free = C.shape, np.full(len(lower), np.inf)
    H, rows = sp.diags_array(np.r_[np.zeros(n), np.ones(m)]), sp.hstack([C, sp.eye_array(m)])
    bounds = np.r_[p.bounds[0], -free], np.r_[p.bounds[1], free]
    violations = QP(H, np.zeros(n + m), RELAX * p.radius, bounds, (rows, lower, upper))
    first = by_clarabel(violations, sp.eye_array(n, n + m))
    values = C @ first().x[:n]
    moved = C, np.minimum(lower, values), np.maximum(upper, values)
    return first, by_clarabel(p._replace(H=sp.diags_array(p.H), constraints=moved))


def car_steps(rng: Generator, n: int) -> Race:
    problems = [QP(**each) for each in islice(car.drive(car.first_guess(n // 6)), CAR_STEPS)]
    pairs = [relaxed_by_clarabel(p) for p in problems]

    def is_as_good(p: QP, step: Result, solutions: list[Any]) -> bool:
        least = car.violation(*p.constraints, np.array(solutions[0].x[: len(p.g)]))
        is_as_feasible = car.violation(*p.constraints, step.x) <= 1.001 * least + 1e-7
        return is_as_feasible and is_as_low(
            step, solutions[1].obj_val, 0.01
        )  # its sides are looser

    return Race(
        lambda: [p.ours()(relax=RELAX) for p in problems],
        {"Clarabel, twice": lambda: [[call() for call in pair] for pair in pairs]},
        lambda *both: all(map(is_as_good, problems, *both)),
    )


CASES = [
    Case("Dense constraints", "A polytope", polytope, [5, 30, 200], 5),
    Case("Dense constraints", "A simplex", simplex, [5, 30, 200], 5),
    Case("Sparse constraints", "Monotone regression", monotone, [3000, 30_000]),
    Case("Sparse constraints", "Limited second differences", limited_curvature, [1000, 10_000]),
    Case("Sparse constraints", "Limited slopes on a grid", terrain, [32**2, 100**2]),
    Case(
        "Sparse constraints",
        "Limited slopes, in an active ball",
        terrain_in_a_ball,
        [32**2, 100**2],
    ),
    Case("Indefinite, with constraints", "Indefinite, with n dense rows", indefinite, [40, 400]),
    Case("Warm loops", f"{CONTROL_STEPS} steps of a control loop", control_loop, [10, 100], 3),
    Case("Relaxed steps", f"{CAR_STEPS} relaxed steps of the car", car_steps, [240, 2400]),
]

if __name__ == "__main__":
    run(CASES, "constraints")
