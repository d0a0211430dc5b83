"""Submits a point of a polyhedron to the certificate, with a factor of H + multiplier M.

If that matrix is not semidefinite, it is enough that it is so on the null space of the equations.
"""

cimport cython

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.constraints.objectives.objective cimport DEFINITE, INDEFINITE, SEMIDEFINITE
from galahad_trs._engine.constraints.region.polyhedron cimport (
    Polyhedron, is_equation, may_factorize
)
from galahad_trs._engine.models.dense cimport DenseModel
from galahad_trs._engine.models.model cimport SHIFTED, Model
from galahad_trs._engine.models.sparse cimport SparseModel
from galahad_trs._engine.problem cimport LARGEST_TO_DIAGONALIZE, Problem
from galahad_trs._engine.proof.certificate cimport GAP_TOO_WIDE, PROVEN, TOO_LONG
from galahad_trs._engine.proof.evidence cimport Evidence, FactorEvidence
from galahad_trs._engine.request cimport Step
from galahad_trs._engine.routes.route cimport shift_above
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport LEAST_SLACK, MOST_SLACK, VANISHING_SHIFT
from galahad_trs._linalg.rows cimport Rows, allocate_rows

# For a semidefinite H, the factor on the plane can only take up some rounding. Above this order,
# that is not worth its cost.
cdef int LARGEST_FOR_PLANE = 200


@cython.final
cdef class QuadraticProver:
    """It uses the model and the prover of a solver for the ball."""

    def __cinit__(self, QuadraticSolver ball, Polyhedron polyhedron):
        self.ball, self.polyhedron, self.arena = ball, polyhedron, Arena()
        self.no_evidence = Evidence(ball.problem)

    cdef void forget(self) noexcept nogil:
        """H is new."""
        self.curvature = -1

    cdef int factorize(self, Model model, double shift, double slack) except -1 nogil:
        if not may_factorize(self.request):
            return False
        self.ball.forget_routes()  # which may refer to the factor that the model had
        return model.factorize(shift, slack)

    cdef int find_curvature(self) except -1 nogil:
        """Return a Curvature. Unless H is indefinite, the factor is kept for the proof."""
        cdef const double* diagonal = self.ball.problem.diagonal
        cdef double least = 1
        cdef int j
        if self.curvature == INDEFINITE or self.curvature >= 0 and (
                (<Model>self.ball.model).shift == VANISHING_SHIFT):
            return self.curvature
        for j in range(self.polyhedron.n):
            least = min(least, diagonal[j])
        if least < 0:
            self.curvature = INDEFINITE
        elif self.factorize(<Model>self.ball.model, VANISHING_SHIFT, LEAST_SLACK):
            self.curvature = SEMIDEFINITE
            if least > 0 and (<Model>self.ball.model).is_definite(self.ball.prover.factor.work):
                self.curvature = DEFINITE
        elif self.factorize(<Model>self.ball.model, VANISHING_SHIFT, MOST_SLACK):
            self.curvature = SEMIDEFINITE
        elif self.request.factorizations < self.request.most_factorizations:
            self.curvature = INDEFINITE
        else:
            return INDEFINITE
        return self.curvature

    cdef const double* root(self) noexcept nogil:
        """The dense Cholesky factor of a definite H, if that is at hand; or NULL."""
        if self.curvature == DEFINITE and self.ball.dense.shift == VANISHING_SHIFT and (
                self.ball.model == <void*>self.ball.dense):
            return self.ball.dense.factor
        return NULL

    cdef int submit(self, Step* step, bint wants_proof) except -1 nogil:
        """Return whether it is a KKT point."""
        cdef void* model = self.ball.model
        self.ball.prover.start(self.request.equality, self.polyhedron.lower, self.polyhedron.upper)
        self.ball.prover.add_rows(&self.polyhedron.C)
        if wants_proof and (<Model>model).shift == VANISHING_SHIFT and step.multiplier >= 0:
            self.ball.prover.factor.take(<Model>model)
            self.ball.prover.submit(step, self.ball.prover.factor, NULL)
        else:
            self.ball.prover.submit(step, self.no_evidence, NULL)
        if not wants_proof or self.ball.prover.verdict.finding not in (GAP_TOO_WIDE, TOO_LONG):
            return self.ball.prover.verdict.finding in (PROVEN, GAP_TOO_WIDE, TOO_LONG)
        if self.curvature != INDEFINITE or step.multiplier > 0:
            if self.by_new_factor(step, <Model>model, self.ball.prover.factor):
                return True
        if self.curvature == DEFINITE or self.curvature == SEMIDEFINITE and (
                self.polyhedron.n > LARGEST_FOR_PLANE):
            return True
        model = self.model_on_plane()
        if model != NULL:
            (<Model>self.ball.model).forget()  # the two may share the room for a dense factor
            self.by_new_factor(step, <Model>model, self.on_plane)
        return True

    cdef int by_new_factor(self, Step* step, Model model, FactorEvidence evidence) except -1 nogil:
        """A multiplier of 0 is also tried with a shift just above it, which bounds by the radius
        what rounding has left of the gradient where H has no curvature."""
        cdef double objective = self.ball.prover.lagrangian.objective(), shift
        cdef int attempt
        for attempt in range(1 + (step.multiplier == 0)):
            shift = shift_above(step.multiplier + attempt * VANISHING_SHIFT, objective)
            if shift == model.shift:
                continue
            if not (self.factorize(model, shift, LEAST_SLACK)
                    or self.factorize(model, shift, MOST_SLACK)):
                return False
            evidence.take(model)
            if self.ball.prover.submit(step, evidence, NULL):
                return True
        return False

    cdef void* model_on_plane(self) except? NULL nogil:
        """NULL if there are no equations. Equal bounds count."""
        cdef const Rows* C = &self.polyhedron.C
        cdef Rows E
        cdef int k, entry, at = 0, n = self.polyhedron.n
        self.arena.clear()
        allocate_rows(&E, self.polyhedron.count, <size_t>C.start[C.count] + n, self.arena)
        E.count = 0
        for k in range(self.polyhedron.count):
            if not is_equation(self.polyhedron, k):
                continue
            if k < n:
                E.column[at], E.values[at], at = k, 1, at + 1
            else:
                for entry in range(C.start[k - n], C.start[k - n + 1]):
                    E.column[at], E.values[at] = C.column[entry], C.values[entry]
                    at += C.values[entry] != 0
            E.count += 1
            E.start[E.count] = at
        if at == 0:
            return NULL
        if self.plane is None:
            with gil:
                self.plane = Problem()
                self.dense_on_plane = DenseModel(self.plane, SHIFTED, True)
                self.sparse_on_plane = SparseModel(self.plane, SHIFTED, True, None)
                self.on_plane = FactorEvidence(self.plane)
        self.plane.share(self.ball.problem, &E)
        self.sparse_on_plane.discard_analysis()
        cdef void* model = <void*>self.sparse_on_plane
        if self.ball.model == <void*>self.ball.dense or n <= LARGEST_TO_DIAGONALIZE or (
                <size_t>at > <size_t>n * n // 8):
            model = <void*>self.dense_on_plane
        (<Model>model).setup()
        self.on_plane.setup()
        return model
