"""Minimizes a quadratic or a sum of squares within bounds and a ball. M must be diagonal."""

cimport cython
from libc.math cimport INFINITY

from galahad_trs._engine.bounds.active_set cimport ActiveSet
from galahad_trs._engine.bounds.objective cimport Face, FeasiblePoint, Objective, is_within
from galahad_trs._engine.request cimport Outcome, Request, Step
from galahad_trs._galahad.library cimport LIMIT_REACHED, SOLVED
from galahad_trs._galahad.log cimport note
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.vectors cimport zero

cdef int MOST_RELEASES = 60  # after a refusal; ill-posed problems take about ten


@cython.final
cdef class BoundedSolver:
    def __cinit__(self, Objective objective):
        self.objective, self.active_set = objective, ActiveSet(objective)

    cdef int answer(self, const Request* request, Outcome* outcome) except -1 nogil:
        cdef bint is_ball_tried = self.objective.begin(request)
        if not (is_ball_tried and self.solve_without_bounds(outcome)):
            self.active_set.allocate(self.objective.region.n)
            while self.search(is_ball_tried, outcome):
                note("The trial radius holds the step back, so trying a larger one")
        return self.objective.finish(outcome)

    cdef int solve_without_bounds(self, Outcome* outcome) except -1 nogil:
        """Return whether that is the answer."""
        cdef Request request = self.objective.request
        cdef int n = self.objective.region.n
        cdef double* z = outcome.step.z
        request.lower = request.upper = NULL
        self.objective.answer_in_ball(&request, outcome)
        zero(n, z)
        outcome.step.z = z
        return outcome.status == SOLVED and is_within(
            n, self.objective.request.lower, self.objective.request.upper, outcome.step.x)

    cdef int search(self, bint is_ball_tried, Outcome* outcome) except -1 nogil:
        """Run the active-set method from each start in turn, until one ends with a proof. Return
        whether the radius was only a trial one, and has been enlarged."""
        cdef const FeasiblePoint* point = &self.active_set.point
        cdef double least = INFINITY
        cdef int k, status
        outcome.status = self.objective.pose()
        if outcome.status != SOLVED:
            return False
        if self.objective.find_starts() and not is_ball_tried:
            if self.solve_without_bounds(outcome):
                return False
        for k in range(self.objective.start_count):
            if k > 0:  # the proof may have changed the units
                self.objective.pose()
            note("Route: the active-set method, from start %d of %d", k + 1,
                 self.objective.start_count)
            status = self.active_set.run(self.objective.starts[k])
            if status != LIMIT_REACHED and self.objective.enlarge(
                    point, self.active_set.multiplier):
                return True
            if k == 0 or status == SOLVED and point.value < least - ROUNDING * point.value_terms:
                least = point.value if status == SOLVED else INFINITY
                self.deliver(outcome)
            if outcome.step.certified or status == LIMIT_REACHED or not self.objective.is_hopeful():
                break
        return False

    cdef int deliver(self, Outcome* outcome) except -1 nogil:
        """Submit the point. If a refusal shows which bounds to release, go on from it."""
        cdef const FeasiblePoint* point = &self.active_set.point
        cdef Step* step = &outcome.step
        cdef const Face* face
        cdef bint wants_proof = self.objective.wants_proof() and self.active_set.status == SOLVED
        for _ in range(MOST_RELEASES):
            step.on_boundary = self.objective.is_on_sphere(point.x)
            step.multiplier = self.active_set.multiplier if step.on_boundary else 0
            step.hard_case = step.on_boundary and self.active_set.is_hard_case()
            step.certified, outcome.status = False, self.active_set.status
            self.objective.submit(point, wants_proof, outcome)
            face = NULL
            if wants_proof and not step.certified:
                face = self.objective.face_to_try(point)
            if face == NULL:
                break
            self.active_set.resume(face)
        return 0
