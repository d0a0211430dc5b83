"""Steps for a J that is not dense: by products, or if those are slow, by a factor of J'J."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY

from galahad_trs._engine.ball.dense_squares cimport DenseSquares
from galahad_trs._engine.ball.dual cimport Corrector, Dual
from galahad_trs._engine.ball.gram cimport GramSolver
from galahad_trs._engine.ball.normal_equations cimport NormalEquations
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Outcome, Request, Step, new_step
from galahad_trs._engine.routes.golub_kahan cimport COLUMN_ERROR, FINISHED, TOO_SLOW, GolubKahan
from galahad_trs._galahad.library cimport ILL_CONDITIONED, SOLVED
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.factors.factor cimport time_to_order
from galahad_trs._linalg.gram_matrix cimport GramCost, gram_cost
from galahad_trs._linalg.operands cimport WHOLE, OperandView, view_of
from galahad_trs._linalg.rows cimport Rows, write_row
from galahad_trs._linalg.symmetric cimport ABSENT, DENSE, OPERATOR, safe_norm_in
from galahad_trs._linalg.vectors cimport safe_length, times_power

from galahad_trs._engine.limits import MOST_TO_DENSIFY, time_by_qr

# Besides forming J'J, the route by a factor takes about as long as so many factorizations, and so
# many steps by products.
cdef double FACTORS_OF_ROUTE = 3, STEPS_OF_ROUTE = 50
# Until J'J is analysed, its factor may cost anything. So products get this many times the rest.
cdef double BENEFIT_OF_DOUBT = 2
cdef int FEWEST_FOR_CORRECTION = 10  # steps
cdef double MOST_TO_MAKE_DENSE = 4_000_000  # entries of a J whose corrections have failed
cdef double MOST_FOR_SHORTEST = MOST_TO_DENSIFY


cdef inline bint has_M_or_A(Problem problem) noexcept nogil:
    return problem.M.layout != ABSENT or problem.A.count > 0


cdef double time_of_dense_copy(Problem problem) except -1 with gil:
    return time_by_qr(problem.J.count, problem.n, has_M_or_A(problem))


@cython.final
cdef class LargeSquares(Corrector):
    """All is in the units of the solver that owns it, but for the objective."""

    def __cinit__(self, Problem problem, Metric metric):
        self.problem, self.metric, self.dual = problem, metric, Dual(problem)
        self.krylov, self.corrections = GolubKahan(problem, metric), GolubKahan(problem, metric)

    cdef void forget(self) noexcept nogil:
        """The problem has new matrices."""
        self.is_set_up = False
        if self.gram is not None:
            self.gram.is_formed = False

    cdef int make_gram(self) except -1 nogil:
        if self.gram is None:
            with gil:
                self.gram = GramSolver(self.problem)
                self.normal = NormalEquations(self.problem, self.metric, self.gram, self.dual)
        return self.gram.form()

    cdef int answer(self, DenseSquares owner, const Request* scaled, double rtol,
                    Outcome* outcome) except -1 nogil:
        cdef int progress
        if not (self.is_set_up and self.b_exponent == owner.b_exponent):
            self.dual.setup(owner.b)
            self.is_set_up, self.is_started, self.b_exponent = True, False, owner.b_exponent
        outcome.factorizations = 0
        if self.problem.J.layout == OPERATOR:
            progress = self.run_products(scaled.radius, rtol, INFINITY)
            self.finish_products(owner, scaled, rtol, progress == FINISHED, outcome)
            if not scaled.equality or outcome.step.on_boundary:
                return 0
            # The multiplier is not positive, and b may have no part in the way out.
            self.make_gram()
            self.gram.minimize(owner.b, scaled.radius, True, outcome)
            outcome.step.method = "Lanczos on J'J"
            return self.measure(owner, outcome)
        if self.needs_factor:
            self.make_gram()
        if not self.needs_factor or self.gram.factor_time() == INFINITY:
            progress = self.run_while_cheaper(scaled.radius, rtol)
            if progress != TOO_SLOW:
                if self.finish_products(owner, scaled, rtol, progress == FINISHED, outcome):
                    return 0
                self.make_gram()
                if self.gram.factor_time() == INFINITY:
                    return 0
        return self.by_factor(owner, scaled, rtol, outcome)

    cdef int run_products(self, double radius, double rtol, double time) except -1 nogil:
        """Unless the steps that remain would take longer than this. Return a RunEnd."""
        cdef double patience = INFINITY
        if not self.is_started:
            self.krylov.start(self.dual.b, COLUMN_ERROR)
        if time < INFINITY:
            patience = time / self.krylov.step_time()
        note("Route: Golub-Kahan, unless it needs %.0f more steps", patience)
        self.is_started = False  # in case a product raises
        cdef int progress = self.krylov.run(radius, rtol, INT_MAX, patience)
        self.is_started = True
        return progress

    cdef int run_while_cheaper(self, double radius, double rtol) except -1 nogil:
        """Than the next stage of the route by a factor."""
        cdef GramCost cost = gram_cost(&self.problem.J.stored, self.problem.n)
        cdef double rest = STEPS_OF_ROUTE * self.krylov.step_time()
        cdef int progress = self.run_products(
            radius, rtol, BENEFIT_OF_DOUBT * (cost.time + time_to_order(cost.entries) + rest))
        if progress != TOO_SLOW:
            return progress
        self.make_gram()
        return self.run_products(radius, rtol, FACTORS_OF_ROUTE * self.gram.factor_time() + rest)

    cdef int finish_products(self, DenseSquares owner, const Request* scaled, double rtol,
                             bint converged, Outcome* outcome) except -1 nogil:
        """Return whether the step is a success."""
        cdef Step* step = &outcome.step
        self.krylov.write_step(scaled.radius, step)
        step.method = "Golub-Kahan"
        converged &= step.on_boundary or not scaled.equality
        if self.problem.J.layout == OPERATOR or rtol > 0:
            self.measure(owner, outcome)
        elif converged and step.multiplier == 0:
            converged = self.dual.submit(owner, scaled, outcome, self)
        else:
            converged &= self.dual.submit(owner, scaled, outcome, None)
        outcome.status = SOLVED if converged else ILL_CONDITIONED
        return converged

    cdef int correct(self, const double* u, const double* gradient, double shift,
                     double* d) except -1 nogil:
        """Towards the least-squares solution of Jd = u, of which only a few digits are needed."""
        cdef Step step = new_step(d, NULL)
        self.corrections.start(u, DBL_EPSILON)
        self.corrections.run(INFINITY, 0, FEWEST_FOR_CORRECTION + self.krylov.steps // 4, INFINITY)
        return self.corrections.write_step(INFINITY, &step)

    cdef int by_factor(self, DenseSquares owner, const Request* scaled, double rtol,
                       Outcome* outcome) except -1 nogil:
        note("Route: a factor of J'J, since products are too slow")
        self.normal.solve(owner, scaled, rtol, outcome)
        if outcome.status == SOLVED and not outcome.step.certified:
            self.measure(owner, outcome)
        outcome.step.method = "sparse Cholesky, refined"
        if self.needs_dense_copy(outcome):
            if outcome.status == SOLVED:
                note("J'J may be singular, so looking for the shortest minimizer")
                progress = self.run_products(scaled.radius, rtol, time_of_dense_copy(self.problem))
                if progress == FINISHED and self.finish_products(
                        owner, scaled, rtol, True, outcome):
                    return 0
            note("J'J has not given the step, so J is made dense")
            with gil:
                self.by_dense_copy(owner, scaled, outcome)
        self.needs_factor = outcome.status == SOLVED
        return 0

    cdef bint needs_dense_copy(self, const Outcome* outcome) noexcept nogil:
        """After the route by a factor. Of many minimizers, that does not find the shortest."""
        cdef double entries = <double>self.problem.n * self.problem.J.count
        if outcome.status != SOLVED:
            return entries <= MOST_TO_MAKE_DENSE
        if has_M_or_A(self.problem):
            entries += <double>self.problem.n * self.problem.n
        return entries <= MOST_FOR_SHORTEST and self.gram.may_be_singular(outcome.step.multiplier)

    cdef int by_dense_copy(self, DenseSquares owner, const Request* scaled,
                           Outcome* outcome) except -1:
        cdef size_t i, n = self.problem.n, rows = self.problem.J.count
        cdef DenseSquares dense = DenseSquares()
        cdef Arena arena = Arena()
        cdef double* values = arena.reals(rows * n)
        cdef OperandView J = OperandView(DENSE, WHOLE, Rows(rows, NULL, NULL, values), NULL)
        cdef OperandView M = view_of(&self.problem.M), A = self.problem.view_of_rows()
        cdef Request checked = scaled[0]
        checked.unchecked = False
        with nogil:
            for i in range(rows):
                write_row(&self.problem.J.stored, i, n, values + i * n)
            dense.read(&J, n, owner.b, &M, &A)
            dense.answer(&checked, outcome)
        outcome.objective = times_power(outcome.objective, 2 * owner.b_exponent)
        return 0

    cdef int measure(self, DenseSquares owner, Outcome* outcome) except -1 nogil:
        """A step with no proof."""
        cdef Step* step = &outcome.step
        step.residual = self.dual.relative_residual(self.metric, step, step.y)
        step.norm = safe_norm_in(&self.problem.M, step.x, self.dual.gradient)
        step.certified = False
        outcome.objective = times_power(
            safe_length(self.problem.J.count, self.dual.u), owner.b_exponent) ** 2 / 2
        return 0
