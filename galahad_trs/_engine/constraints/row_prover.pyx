"""Submits a point of a polyhedron to the certificate, with a factor of H + multiplier M.

If that matrix is not semidefinite, it is enough that it is so on the null space of the equations.
"""

cimport cython

from galahad_trs._engine.bounds.objective cimport Region, clip
from galahad_trs._engine.constraints.polyhedron cimport Guess, Polyhedron, is_equation, side_of
from galahad_trs._engine.models.dense cimport DenseModel
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.model cimport SHIFTED, Model
from galahad_trs._engine.models.sparse cimport SparseModel
from galahad_trs._engine.problem cimport LARGEST_TO_DIAGONALIZE, Problem
from galahad_trs._engine.proof.certificate cimport GAP_TOO_WIDE, PROVEN, TOO_LONG
from galahad_trs._engine.proof.evidence cimport Evidence, FactorEvidence
from galahad_trs._engine.proof.prover cimport Prover
from galahad_trs._engine.request cimport Request, new_step
from galahad_trs._engine.routes.route cimport MORE_SLACK, shift_above
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport LEAST_SLACK, MOST_SLACK, VANISHING_SHIFT
from galahad_trs._linalg.rows cimport Rows, allocate_rows
from galahad_trs._linalg.symmetric cimport DENSE
from galahad_trs._linalg.vectors cimport copy


@cython.final
cdef class RowProver:
    def __cinit__(self, Polyhedron polyhedron, Metric metric):
        self.problem = problem = polyhedron.problem
        self.polyhedron, self.arena, self.prover = polyhedron, Arena(), Prover(problem, metric)
        self.dense = DenseModel(problem, SHIFTED, False)
        self.sparse = SparseModel(problem, SHIFTED, False, metric.sparse)
        self.no_evidence = Evidence(problem)

    cdef int read(self, bint keep_analysis) except -1 nogil:
        """Take the present H and M."""
        cdef bint is_dense = DENSE in (self.problem.H.layout, self.problem.M.layout)
        if not keep_analysis:
            self.sparse.discard_analysis()
        self.model, self.curvature = <void*>self.dense if is_dense else <void*>self.sparse, UNKNOWN
        (<Model>self.model).setup()
        return self.prover.setup()

    cdef int setup(self, Request* request) except -1 nogil:
        """Take the present rows."""
        self.arena.clear()
        self.request, self.plane_model = request, NULL
        self.step = new_step(self.arena.reals(self.problem.n), NULL)
        self.step.z = self.arena.reals(self.problem.n)
        self.step.w = self.arena.reals(self.polyhedron.region.C.count)
        self.prover.start(
            request.equality, self.polyhedron.region.lower, self.polyhedron.region.upper)
        self.prover.add_rows(
            &self.polyhedron.region.C, self.problem.scaled_objective(request.reference))
        return 0

    cdef int factorize(self, Model model, double shift, double slack) except -1 nogil:
        if self.request.factorizations >= self.request.most_factorizations:
            return False
        self.request.factorizations += 1
        return model.factorize(shift, slack)

    cdef int find_curvature(self) except -1 nogil:
        """Return a Curvature. Unless H is indefinite, the factor is kept for the proof."""
        if self.curvature == INDEFINITE or self.curvature != UNKNOWN and (
                (<Model>self.model).shift == VANISHING_SHIFT):
            return self.curvature
        self.curvature = SEMIDEFINITE
        if self.factorize(<Model>self.model, VANISHING_SHIFT, LEAST_SLACK):
            if (<Model>self.model).is_definite(self.prover.factor.work) and not has_zero(
                    self.problem.n, self.problem.diagonal):
                self.curvature = DEFINITE
        elif not self.factorize(<Model>self.model, VANISHING_SHIFT, MOST_SLACK):
            if self.request.factorizations >= self.request.most_factorizations:
                self.curvature = UNKNOWN
                return INDEFINITE
            self.curvature = INDEFINITE
        return self.curvature

    cdef void take(self, const Guess* guess) noexcept nogil:
        """An unknown that one row alone holds at 0 is exactly 0, as it would be on a bound."""
        cdef const Region* region = &self.polyhedron.region
        cdef const Rows* C = &region.C
        cdef int i, j, n = region.n
        for j in range(n):
            self.step.x[j] = clip(region, j, guess.x[j])
        for i in range(C.count):
            if C.start[i + 1] == C.start[i] + 1 and guess.sides[n + i] != 0:
                j = C.column[C.start[i]]
                if side_of(region, guess, n + i) == 0 and guess.sides[j] == 0:
                    self.step.x[j] = clip(region, j, 0)
        copy(region.C.count, guess.w + region.n, self.step.w)
        self.step.multiplier, self.step.hard_case = guess.multiplier, guess.hard_case

    cdef int measure(self, const Guess* guess) except -1 nogil:
        """For a point that gets no proof."""
        self.take(guess)
        return self.prover.measure(&self.step, self.problem.g)

    cdef int submit(self, const Guess* guess, double least_multiplier,
                    bint is_thorough) except -1 nogil:
        """Return whether it is certified. No proof is sought for a lower multiplier. A semidefinite
        H gets the expensive factor on the null space only if the proof is to be thorough."""
        self.take(guess)
        if (<Model>self.model).shift == VANISHING_SHIFT and guess.multiplier >= 0:
            self.prover.factor.take(<Model>self.model)
            self.prover.submit(&self.step, self.prover.factor, NULL)
        else:
            self.prover.submit(&self.step, self.no_evidence, NULL)
        if self.prover.verdict.finding not in (GAP_TOO_WIDE, TOO_LONG) or self.request.is_local or (
                guess.multiplier < least_multiplier):
            return self.step.certified
        if self.by_new_factor(<Model>self.model, self.prover.factor):
            return True
        if self.curvature in (DEFINITE, SEMIDEFINITE) and not is_thorough or (
                not self.set_up_plane()):
            return False
        (<Model>self.model).forget()  # the two may share the room for a dense factor
        return self.by_new_factor(<Model>self.plane_model, self.on_plane)

    cdef int by_new_factor(self, Model model, FactorEvidence evidence) except -1 nogil:
        """A multiplier of 0 is also tried with a shift just above it, which bounds by the radius
        what rounding has left of the gradient where H has no curvature."""
        cdef double objective = self.prover.lagrangian.objective(), shift, slack
        cdef double multiplier = self.step.multiplier
        cdef int attempt
        for attempt in range(1 + (multiplier == 0)):
            shift = shift_above(multiplier + attempt * VANISHING_SHIFT, objective)
            if shift == model.shift:
                continue
            for slack in (LEAST_SLACK, MORE_SLACK * LEAST_SLACK, MOST_SLACK):
                if self.factorize(model, shift, slack):
                    evidence.take(model)
                    if self.prover.submit(&self.step, evidence, NULL):
                        return True
                    break
        return False

    cdef bint is_kkt_point(self) noexcept nogil:
        """Of the point that was submitted last."""
        return self.prover.verdict.finding in (PROVEN, GAP_TOO_WIDE, TOO_LONG)

    cdef int set_up_plane(self) except -1 nogil:
        """Return whether there are any equations. Equal bounds count."""
        cdef const Region* region = &self.polyhedron.region
        cdef const Rows* C = &region.C
        cdef Rows E
        cdef int k, entry, at = 0, n = region.n
        if self.plane_model != NULL:
            (<Model>self.plane_model).forget()
            return True
        allocate_rows(&E, self.polyhedron.count, <size_t>C.start[C.count] + n, self.arena)
        E.count = 0
        for k in range(self.polyhedron.count):
            if not is_equation(region, k):
                continue
            if k < n:
                E.column[at], E.values[at], at = k, 1, at + 1
            else:
                for entry in range(C.start[k - n], C.start[k - n + 1]):
                    E.column[at], E.values[at], at = C.column[entry], C.values[entry], at + 1
            E.count += 1
            E.start[E.count] = at
        if at == 0:
            return False
        if self.plane is None:
            with gil:
                self.plane = Problem()
                self.dense_on_plane = DenseModel(self.plane, SHIFTED, True)
                self.sparse_on_plane = SparseModel(self.plane, SHIFTED, True, None)
                self.on_plane = FactorEvidence(self.plane)
        self.plane.share(self.problem, &E)
        self.sparse_on_plane.discard_analysis()
        self.plane_model = <void*>self.sparse_on_plane
        if self.model == <void*>self.dense or n <= LARGEST_TO_DIAGONALIZE or (
                <size_t>at > <size_t>n * n // 8):
            self.plane_model = <void*>self.dense_on_plane
        (<Model>self.plane_model).setup()
        self.on_plane.setup()
        return True


cdef bint has_zero(int n, const double* diagonal) noexcept nogil:
    cdef int j
    for j in range(n):
        if diagonal[j] == 0:
            return True
    return False
