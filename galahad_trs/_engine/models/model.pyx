"""What the routes need of a matrix layout: to factorize K = H + shift M on the null space of A."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, check_signals
from galahad_trs._linalg.bases.elimination_kernels cimport largest_weighted
from galahad_trs._linalg.bases.rank cimport DEPENDENT, RowBasis
from galahad_trs._linalg.rounding cimport MOST_SLACK, ROUNDING
from galahad_trs._linalg.rows cimport add_row, add_row_terms
from galahad_trs._linalg.vectors cimport (
    add, add_sizes, copy, dot, dot_of_sizes, fill, largest, length, scale, scale_each,
    scatter_randomly, unless_cancelled, zero
)

# Once the units of two unknowns have drifted this far apart, the basis may be ill-conditioned.
LARGEST_DRIFT = 1e3
# A gradient that removing its normal part shortens this much would drown the step in rounding.
cdef double MOSTLY_NORMAL = 1e-2
cdef int MOST_REDUCTIONS = 8
# Added to a diagonal entry, this takes its unknown out of K, to far within rounding.
IMMOVABLE = 1e200


cdef inline double rounding_beyond(double own, double unit) noexcept nogil:
    cdef double excess = unit * unit - own
    return ROUNDING / 2 * (excess + fabs(excess))  # its positive part, with no branch


cdef class Model:
    """As it stands, this is the model of an operator: it knows the rank of A, and cannot factorize.
    A subclass for each layout can."""

    def __cinit__(self, Problem problem=None, Kind kind=SHIFTED, bint has_A=False, *more):
        self.problem, self.kind, self.has_A = problem, kind, has_A
        self.arena, self.basis = Arena(), RowBasis()

    cdef int setup(self) except -1 nogil:
        """Take the problem's present matrices."""
        cdef int i, n = self.problem.n, rows = self.problem.A.count if self.has_A else 0
        self.arena.clear()
        self.added = NULL
        self.n, self.m, self.shift, self.g = n, 0, INFINITY, self.problem.g
        self.scales, self.y = self.arena.reals(n), self.arena.reals(rows)
        self.weights = NULL
        if rows > 0 or self.problem.update_rank() > 0:
            self.weights = self.arena.reals(n)
            fill(n, 1, self.weights)
        if rows > 0:
            self.basis_weights = self.arena.reals(n)
            self.reduced, self.terms = self.arena.reals(n), self.arena.reals(n)
            self.normals, self.work = self.arena.reals(rows), self.arena.reals(n)
            for i in range(n):
                self.scales[i] = self.basis_weights[i] = 1
            zero(rows, self.y)
            self.m = self.basis.share(self.problem.basis)
        self.basis_changed()
        return 0

    cdef void forget(self) noexcept nogil:
        self.shift = INFINITY

    cdef void add_to_diagonal(self, const double* added) noexcept nogil:
        """In the factorizations to come, until this is called with NULL."""
        self.added = added
        self.forget()

    cdef double own_terms(self, int i, double shift) noexcept nogil:
        """The componentwise magnitude of this diagonal entry of K."""
        return fabs(shift) + (fabs(self.problem.diagonal_sizes[i]) if self.kind == SHIFTED else 0)

    cdef double raised(self, int i, double shift, double slack) noexcept nogil:
        """What a factorization adds to this diagonal entry of K.

        Its rounding errors are fractions of the squared scales. With A, those may come from entries
        that cancel on the null space, and could then hide negative curvature. So the entry is
        lowered by that part of the errors.
        """
        cdef double own = self.own_terms(i, shift), change = slack * own
        if self.m > 0:
            change -= rounding_beyond(own, self.scales[i])
        return change if self.added == NULL else change + self.added[i]

    cdef void write_raises(self, double shift, double slack, double* to) noexcept nogil:
        """The same for all entries."""
        cdef const double* diagonal = self.problem.diagonal_sizes
        cdef const double* scales = self.scales
        cdef int i, n = self.n
        fill(n, fabs(shift), to)
        if self.kind == SHIFTED:
            add_sizes(n, 1, diagonal, to)
        if self.m > 0:
            for i in range(n):
                to[i] = slack * to[i] - rounding_beyond(to[i], scales[i])
        else:
            scale(n, slack, to)
        if self.added != NULL:
            add(n, 1, self.added, to)

    cdef int rescale(self, double shift) except -1 nogil:
        cdef double least = INFINITY, most = 0
        cdef int i
        if self.kind == METRIC:
            for i in range(self.n):
                self.scales[i] = 1
            return 0
        self.problem.write_scales(shift, self.scales)
        if self.weights != NULL:
            for i in range(self.n):
                self.weights[i] = 1 / self.scales[i]
        if self.m > 0:
            for i in range(self.n):
                least = min(least, self.scales[i] * self.basis_weights[i])
                most = max(most, self.scales[i] * self.basis_weights[i])
        if 0 < self.m < self.n and most > LARGEST_DRIFT * least:
            copy(self.n, self.weights, self.basis_weights)
            self.m = self.basis.select(
                &self.problem.independent, self.n, self.basis_weights, DEPENDENT)
            self.basis_changed()
            note("The scales of the unknowns have drifted, so the rows of A get a new basis")
        return 0

    cdef int factorize(self, double shift, double slack) except -1 nogil:
        """Return whether K is positive definite on the null space of A, once each diagonal entry
        is raised by the fraction `slack` of its terms. The shift must not be exactly zero."""
        check_signals()
        self.forget()
        self.rescale(shift)
        cdef bint is_definite = self.decompose(shift, slack)
        if is_definite:
            self.shift, self.slack = shift, slack
        note("Factorized %s at shift %.6g, with a diagonal perturbation of %g epsilons: %s",
             <const char*>("H + shift M" if self.kind == SHIFTED else "shift M"), shift,
             slack / DBL_EPSILON, <const char*>("definite" if is_definite else "not definite"))
        return is_definite

    cdef int remove_normals(self, double* r, double* x, double* y, double* terms) except -1 nogil:
        """Solve Kx = r + A'z with Ax = 0. Add A'z to r, z to y, and the size of A'z to `terms`.
        The last two may be NULL."""
        cdef int i
        self.solve(r, x)
        for i in range(self.m):
            add_row(&self.basis.rows, i, -self.normals[i], r)
            if terms != NULL:
                add_row_terms(&self.basis.rows, i, self.normals[i], terms)
        if y != NULL and self.m > 0:
            self.basis.add_in_terms_of_A(-1, self.normals, y)
        return 0

    cdef int reduce_gradient(self, double* x) except -1 nogil:
        """Set g and y, and solve Kx = g unless x is NULL. They differ from the problem's g
        and 0 only if that is mostly a combination of the rows of A."""
        cdef int i, done, n = self.n
        cdef double before, reach, rounding
        self.g = self.problem.g
        if self.m == 0:
            return 0 if x == NULL else self.solve(self.g, x)
        x = self.work if x == NULL else x
        cdef double vanishing = DBL_EPSILON * largest(n, self.scales)
        zero(self.problem.A.count, self.y)
        copy(n, self.g, self.reduced)
        for done in range(MOST_REDUCTIONS):
            before = largest_weighted(n, self.reduced, self.weights)
            for i in range(n):
                self.terms[i] = fabs(self.reduced[i])
            self.remove_normals(self.reduced, x, self.y, self.terms)
            reach = 2 * dot_of_sizes(n, x, self.scales)
            for i in range(n):
                # What is left is Kx, so half of scale * reach at most; more is rounding. For an
                # unknown with no curvature, that would outweigh everything else.
                rounding = 2 * DBL_EPSILON * self.terms[i]
                if self.scales[i] < vanishing and fabs(self.reduced[i]) * self.weights[i] > reach:
                    rounding = INFINITY
                self.reduced[i] = unless_cancelled(self.reduced[i], rounding)
            if largest_weighted(n, self.reduced, self.weights) >= MOSTLY_NORMAL * before:
                if done == 0:
                    zero(self.problem.A.count, self.y)
                return 0
            self.g = self.reduced
        zero(n, self.reduced)  # each pass left only rounding error, in the range of A' again
        zero(n, x)
        return 0

    cdef int is_definite(self, double* work) except -1 nogil:
        """Whether K would have a factor without its slack too. The pivots do not tell, since the
        last one collects the slack of all the others; a step of inverse iteration does."""
        cdef int n = self.n
        cdef double* v = work
        cdef double* d = work + n
        scatter_randomly(n, 0, v)
        scale_each(n, self.scales, v)
        self.solve(v, d)
        cdef double curvature = dot(n, v, d)
        scale_each(n, self.scales, d)
        return self.least_pivot() > MOST_SLACK and curvature > MOST_SLACK * length(n, d) ** 2

    cdef void basis_changed(self) noexcept nogil:
        pass

    cdef double analysis_time(self) noexcept nogil:
        """What `analyse` would still cost."""
        return INFINITY

    cdef int analyse(self) except -1 nogil:
        return 0

    cdef int decompose(self, double shift, double slack) except -1 nogil:
        return False

    cdef double least_pivot(self) noexcept nogil:
        """In the scaled unknowns. It is tiny if K is singular, and 1 if that is not known."""
        return 1

    cdef int solve(self, const double* v, double* x) except -1 nogil:
        """Solve Kx + B'w = v with Bx = 0, where B is the basis, and leave w in `normals`."""
        return 0

    cdef void write_compliances(self, double shift, const double* added, double* to) noexcept nogil:
        """For a model that adds weighted rows to K, the reciprocal of the most that each takes."""

    cdef int solve_rows(self, const double* b, double* x) except -1 nogil:
        """Write a short x that satisfies the independent rows of Ax = b. There must be some."""
        return 0

    cdef double newton_step(self, const double* r, const double* x, double* d) except? -1 nogil:
        """Write the d that maximizes r'd - d'Kd/2 subject to B(x - d) = 0, and return a bound on
        the size of that maximum. A row that x meets to within rounding counts as met."""
        self.solve(r, d)
        return fabs(dot(self.n, r, d)) / 2

    cdef void satisfy(self, double* x) noexcept nogil:
        """Make Bx = 0 by setting some unknowns from the others."""
        self.basis.satisfy(x)
