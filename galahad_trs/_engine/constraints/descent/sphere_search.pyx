"""Finds the global minimizer of an indefinite problem that is convex on the sphere.

Adding pole * x'Mx / 2 makes H semidefinite, and changes the objective on the sphere by a constant.
That convex problem may have many minimizers, most of them inside the ball. So a small linear term
pushes towards the last point, which makes this the proximal point method on the sphere.
"""

cimport cython
from libc.math cimport NAN, isnan

from galahad_trs._engine.constraints.convex.face_newton cimport SETTLED, Convex
from galahad_trs._engine.constraints.descent.face_solver cimport FaceSolver
from galahad_trs._engine.constraints.objectives.objective cimport Objective
from galahad_trs._engine.constraints.region.cuts cimport Hessian
from galahad_trs._engine.constraints.region.polyhedron cimport AT_MINIMIZER, FacePoint
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.symmetric cimport multiply
from galahad_trs._linalg.vectors cimport add, copy, copy_scaled, scale

cdef double NEAR_POLE = 0.9  # the search runs only if the multiplier is this fraction of the pole
# Relative to the pole: how far the shift exceeds it; and the push, which grows until the step is on
# the sphere.
cdef double ABOVE_POLE = 1e-8, FIRST_PUSH = 1e-5, MORE_PUSH = 30, LAST_PUSH = 0.1
cdef int MOST_PUSHES = 100


@cython.final
cdef class SphereSearch:
    def __cinit__(self, Objective objective, FaceSolver faces):
        self.objective, self.polyhedron, self.faces = objective, objective.polyhedron, faces
        self.arena = Arena()

    cdef int allocate(self) except -1 nogil:
        """For a new problem."""
        self.arena.clear()
        self.pole, self.pushes_left, self.towards = NAN, MOST_PUSHES, NULL
        return 0

    cdef int settle(self, FacePoint* point, FacePoint* trial) except -1 nogil:
        """Lower a feasible point on the sphere. Return whether it ends as a KKT point."""
        if isnan(self.pole):
            self.polyhedron.reset(trial)
            self.pole = self.faces.least_shift(trial.sides)
            self.towards = self.arena.reals(self.polyhedron.n)
        if not point.multiplier > NEAR_POLE * self.pole > 0 or self.pushes_left == 0:
            return False
        note("Solving the convex problem that has the same values on the sphere")
        return self.iterate(point, trial)

    cdef int iterate(self, FacePoint* point, FacePoint* trial) except -1 nogil:
        """Each push has the momentum of the last step, unless that has just failed."""
        cdef double* g = self.objective.model_g
        cdef double shift = self.pole * (1 + ABOVE_POLE), push = FIRST_PUSH * self.pole
        cdef int n = self.polyhedron.n
        cdef bint has_momentum = False, is_settled
        self.objective.versions += 1
        cdef Convex q = Convex(Hessian(self.objective.H, self.polyhedron.M, shift, NULL), g,
                               self.objective.problem.diagonal, NULL, True, self.objective.versions)
        while self.pushes_left > 0 and push <= LAST_PUSH * self.pole:
            self.pushes_left -= 1
            if not has_momentum:
                copy(n, point.x, self.towards)
            multiply(self.polyhedron.M, self.towards, g)
            scale(n, -push, g)
            add(n, 1, self.objective.g, g)
            self.polyhedron.copy_point(point, trial)
            trial.multiplier = max(point.multiplier - shift, 0) + push
            if self.objective.convex.solve(&q, True, trial) != AT_MINIMIZER:
                break
            if has_momentum and not self.objective.value(trial.x) < self.objective.value(point.x):
                has_momentum = False
                continue
            if trial.multiplier == 0 and not has_momentum:
                push *= MORE_PUSH
                continue
            add(n, -1, trial.x, self.towards)
            is_settled = trial.multiplier > 0 and (
                push * self.polyhedron.norm(self.towards) <= SETTLED * self.pole)
            copy_scaled(n, 2, trial.x, self.towards)
            add(n, -1, point.x, self.towards)
            self.polyhedron.copy_point(trial, point)
            point.multiplier = trial.multiplier + shift - push
            has_momentum = True
            if is_settled:
                return True
        self.pushes_left = 0
        return False
