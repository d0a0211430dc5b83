"""g'x + x'Hx/2 on the faces of a box, in the units of a Problem."""

from libc.math cimport INFINITY, fabs, sqrt

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.bounds.cuts cimport cut_out
from galahad_trs._engine.bounds.interior_point cimport InteriorPoint
from galahad_trs._engine.bounds.objective cimport (
    Face, FeasiblePoint, Objective, Region, clip, fit_into, gather, new_box, scatter, touches
)
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport LARGEST_TO_DIAGONALIZE
from galahad_trs._engine.request cimport Outcome, Request, Step, new_request, new_step
from galahad_trs._engine.routes.route cimport shift_above
from galahad_trs._galahad.library cimport ILL_CONDITIONED, LIMIT_REACHED, SOLVED
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.in_cache cimport cholesky, solve_with_cholesky
from galahad_trs._linalg.operands cimport WHOLE, OperandView, absent
from galahad_trs._linalg.rounding cimport MOST_SLACK, ROUNDING, VANISHING_SHIFT
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport DENSE, OPERATOR, multiply_with_terms
from galahad_trs._linalg.vectors cimport (
    add, copy_scaled, dot, fill, largest, length, safe_length, zero
)

import numpy as np

# A face whose pivots are all above this fraction of their diagonal entries is not singular to
# within rounding. A singular one needs a route that finds the shortest minimizer.
cdef double SAFE_PIVOT = 1e-13
# A push, as a fraction of the shift, costs at most about that fraction of the objective.
cdef double FIRST_PUSH = 1e-9, MORE_PUSH = 3, LAST_PUSH = 1e-4
cdef double NEAR_SPHERE = 1e-5
cdef double NEAR_MULTIPLIER = 1.25  # how much more than its present value it may end up as


cdef class QuadraticFaces(Objective):
    """For an operator, this is also the operator of the face that was cut out last."""

    def __cinit__(self, QuadraticSolver ball):
        self.problem, self.interior_point = ball.problem, InteriorPoint(ball.problem)
        self.solver = QuadraticSolver(ball.problem.spelling.decode())

    cdef int take(self, void* model) except -1 nogil:
        """After `allocate`."""
        cdef int n = self.problem.n
        self.solver.sparse.discard_analysis()  # so that the path depends on no earlier problem
        self.product, self.part = self.arena.reals(n), self.arena.reals(n)
        self.place, self.g, self.model = self.arena.ints(n), self.problem.g, model
        self.is_definite = self.has_relaxed = self.is_relaxation_tight = False
        self.may_be_convex = True
        return 0

    cdef int evaluate(self, FeasiblePoint* point) except -1 nogil:
        cdef int i, n = self.region.n
        if self.problem.H.layout == OPERATOR:
            self.problem.product(point.x, point.gradient)
            fill(n, largest(n, point.gradient), point.terms)
        else:
            self.problem.product_with_terms(point.x, point.gradient, point.terms)
        point.value = point.value_terms = 0
        for i in range(n):
            point.value += point.x[i] * (self.g[i] + point.gradient[i] / 2)
            point.gradient[i] += self.g[i]
            point.terms[i] += fabs(self.g[i])
            point.value_terms += fabs(point.x[i]) * (
                point.terms[i] if self.is_exact else fabs(point.gradient[i]))
        return 0

    cdef double curvature(self, const double* d) except? -1 nogil:
        self.problem.product(d, self.product)
        return dot(self.region.n, d, self.product)

    cdef int minimize(self, const Face* face, const double* fixed, double radius,
                      Step* step) except? -1 nogil:
        cdef Request request = new_request(self.part, radius)
        cdef double slope
        self.problem.product(fixed, self.product)
        add(self.region.n, 1, self.g, self.product)
        gather(face, self.product, self.part)
        if self.request.rtol:
            slope = safe_length(face.count, self.part)
            request.rtol = self.face_rtol(slope) if slope else self.request.rtol
            request.unchecked = self.request.unchecked
            request.most_products = self.request.most_products
        elif self.solve_by_cholesky(face, radius, step):
            return SOLVED
        cdef int status = self.solve_on(face, 0, NULL, &request, step)
        return ILL_CONDITIONED if status == LIMIT_REACHED and request.rtol else status

    cdef int local_step(self, const Face* face, const double* gradient, double multiplier,
                        const double* x, double radius, double* d) except -1 nogil:
        cdef Request request = new_request(self.part, radius)
        cdef double y = 0
        cdef Step step = new_step(self.product, &y)
        request.rtol, request.unchecked = self.request.rtol, True
        gather(face, gradient, self.part)
        gather(face, x, d)
        self.solve_on(face, multiplier, d if multiplier else NULL, &request, &step)
        zero(self.region.n, d)
        scatter(face, step.x, d)
        return 0

    cdef int find_face(self, double* x, double multiplier) except -1 nogil:
        """Unless H is convex, a higher point may lead to a worse local minimizer."""
        if self.problem.H.layout == OPERATOR or self.region.n <= LARGEST_TO_DIAGONALIZE or (
                self.factorizations + 2 >= self.request.most_factorizations):
            return False
        cdef double before = self.value(x)
        return self.find_face_with(<Model>self.model, x, multiplier) and (
            self.may_be_convex or self.is_relaxation_tight or self.value(x) <= before)

    cdef double convexifying_shift(self, Model model, double multiplier) except -1 nogil:
        """The least shift that makes H semidefinite, or INFINITY if that is well above the
        multiplier. Adding shift * (x'x - 1) / 2 changes nothing on the sphere, and lowers the
        objective inside. So if the convex problem has a minimizer on the sphere, it is ours."""
        cdef int i, n = self.region.n
        if self.may_be_convex and not model.shift <= VANISHING_SHIFT:
            self.factorizations += 1
            self.may_be_convex = model.factorize(VANISHING_SHIFT, MOST_SLACK)
        if self.may_be_convex:
            return 0
        if self.has_relaxed or self.request.is_local or multiplier == 0:
            return INFINITY
        self.factorizations += 1
        if not model.factorize(NEAR_MULTIPLIER * multiplier, MOST_SLACK):
            return INFINITY
        cdef Face whole = Face(n, self.arena.ints(n))
        cdef Request request = new_request(self.part, 1)
        cdef Step lowest = new_step(self.product, NULL)
        for i in range(n):
            whole.free[i] = i
        zero(n, self.part)
        self.has_relaxed = True
        if self.solve_on(&whole, 0, NULL, &request, &lowest) != SOLVED:
            return INFINITY
        return shift_above(lowest.multiplier, lowest.multiplier)

    cdef int find_face_with(self, Model model, double* x, double multiplier) except -1 nogil:
        cdef double shift = self.convexifying_shift(model, multiplier)
        if shift == INFINITY and multiplier == 0 and not self.request.is_local:
            return self.find_face_of_convex_part(model, x)
        if shift == INFINITY or not self.run_interior_point(model, &self.region, shift, 0, x):
            return False
        # With a shift there may be many minimizers, of which x is in the midst. Push it outwards.
        cdef double push = FIRST_PUSH * shift
        while push < LAST_PUSH * shift and length(self.region.n, x) < 1 - NEAR_SPHERE:
            if not self.run_interior_point(model, &self.region, shift, push, x):
                break
            push *= MORE_PUSH
        self.is_relaxation_tight = shift > 0 and length(self.region.n, x) >= 1 - NEAR_SPHERE
        return True

    cdef int find_face_of_convex_part(self, Model model, double* x) except -1 nogil:
        """H is indefinite. But if most of its rows have a dominant diagonal, then holding the other
        unknowns where they are leaves a convex problem that is worth solving."""
        cdef int i, held = 0, n = self.region.n
        cdef Region part = new_box(n, self.arena.reals(n), self.arena.reals(n), 1)
        cdef bint is_held
        fill(n, 1, part.lower)
        multiply_with_terms(&self.problem.H, part.lower, part.upper, self.product)
        for i in range(n):
            is_held = 2 * self.problem.diagonal[i] < self.product[i] * (1 - ROUNDING)
            part.lower[i] = x[i] if is_held else self.region.lower[i]
            part.upper[i] = x[i] if is_held else self.region.upper[i]
            held += is_held
        return 2 * held < n and self.run_interior_point(model, &part, 0, 0, x)

    cdef int run_interior_point(self, Model model, const Region* region, double shift,
                                double push, double* x) except -1 nogil:
        cdef int left = self.request.most_factorizations - self.factorizations - 1
        cdef bint has_ball = self.is_callers_radius or not self.is_definite
        cdef bint found = self.interior_point.find_face_of_box(
            model, region, has_ball, shift, push, left, x)
        self.factorizations += self.interior_point.factorizations
        note("The interior-point method, with shift %.6g and push %.2g, has %s a face", shift, push,
             <const char*>("found" if found else "not found"))
        self.method = "interior point and active set"
        if found:
            shrink_inner_part(&self.region, x)
        return found

    cdef int leave_saddle(self, double* x) except -1 nogil:
        """Where 0 is stationary, look for negative curvature that leaves a bound whose multiplier
        is zero. To be sure of finding it is NP-hard, so this only drops, one face after another,
        the unknowns that stand in its way. Write x, and return whether it is a descent."""
        cdef int i, k, count, n = self.region.n
        cdef Face face = Face(0, self.arena.ints(n))
        cdef Step step = new_step(self.arena.reals(n), NULL)
        cdef double sign, size, longest, way = 1
        for i in range(n):
            face.free[face.count] = i
            face.count += self.g[i] == 0 and self.region.lower[i] < self.region.upper[i]
        while face.count > 0:
            zero(n, x)
            self.minimize(&face, x, 1, &step)
            if not (step.on_boundary and step.multiplier > 0):
                return False
            longest = 0
            for sign in (1.0, -1.0):
                for k in range(face.count):
                    x[face.free[k]] = clip(&self.region, face.free[k], sign * step.x[k])
                if self.value(x) < 0:
                    return True
                size = length(n, x)
                if size > longest:
                    longest, way = size, sign
            count, face.count = face.count, 0
            for k in range(count):
                face.free[face.count] = face.free[k]
                face.count += clip(&self.region, face.free[k], way * step.x[k]) == way * step.x[k]
            if face.count == count:  # so the curvature was only rounding
                break
        return False

    cdef int write_face(self, const Face* face, double shift, OperandView* H) except -1 nogil:
        """H + shift I on the face."""
        self.scratch.clear()
        if self.problem.H.layout != OPERATOR:
            return cut_out(&self.problem.H, &self.problem.M, shift, NULL, face, self.place, H,
                           self.scratch)
        H[0] = OperandView(OPERATOR, WHOLE, Rows(face.count, NULL, NULL, NULL))
        self.cut, self.shift = face[0], shift
        return 0

    cdef int solve_by_cholesky(self, const Face* face, double radius, Step* step) except -1 nogil:
        """The common case of a dense face, in a third of the time: it is definite, and Newton's
        step is in the ball. Return whether that is so."""
        cdef int k, count = face.count
        cdef OperandView H
        if self.problem.H.layout != DENSE or not self.may_be_convex or step.on_boundary:
            return False
        if self.factorizations >= self.request.most_factorizations:
            return False
        self.write_face(face, 0, &H)
        self.factorizations += 1
        cdef double* L = H.rows.values
        cdef bint is_definite = cholesky(count, L, count)
        note("Factorized H on the face: %s",
             <const char*>("definite" if is_definite else "not definite"))
        if not is_definite:
            return False
        for k in range(count):
            if not L[k * (<size_t>count + 1)] ** 2 > (
                    SAFE_PIVOT * self.problem.diagonal[face.free[k]]):
                return False
        copy_scaled(count, -1, self.part, step.x)
        solve_with_cholesky(count, L, count, step.x)
        step[0] = new_step(step.x, NULL)
        return safe_length(count, step.x) <= radius

    cdef int solve_on(self, const Face* face, double shift, double* normal, Request* request,
                      Step* step) except? -1 nogil:
        """With H + shift I, and orthogonally to the normal unless that is NULL."""
        cdef OperandView H, M = absent(), A = absent()
        cdef Outcome outcome
        self.write_face(face, shift, &H)
        if normal != NULL:
            A = OperandView(DENSE, WHOLE, Rows(1, NULL, NULL, normal))
        self.solver.read(&H, &M, &A, True)
        if H.layout == OPERATOR:
            with gil:
                self.solver.set_operator(self)
        request.most_factorizations = max(self.request.most_factorizations - self.factorizations, 0)
        outcome.step = step[0]
        self.solver.answer(request, &outcome)
        self.factorizations += outcome.factorizations
        step[0] = outcome.step
        return outcome.status

    @property
    def precision(self):
        return self.problem.precision

    def __call__(self, v):
        whole, product = np.zeros(self.region.n), np.empty(self.region.n)
        cdef double* part = <double*>address(v)
        scatter(&self.cut, part, <double*>address(whole))
        self.problem.product(<double*>address(whole), <double*>address(product))
        product += self.shift * whole
        gather(&self.cut, <double*>address(product), part)
        return v


cdef void shrink_inner_part(const Region* region, double* x) noexcept nogil:
    """Make x feasible, and keep it on its bounds if those fit in the ball."""
    cdef double fixed = 0, inner = 0
    cdef int i
    for i in range(region.n):
        x[i] = clip(region, i, x[i])
        if touches(region, i, x[i]):
            fixed += x[i] * x[i]
        else:
            inner += x[i] * x[i]
    if fixed < 1 < fixed + inner:
        for i in range(region.n):
            if not touches(region, i, x[i]):
                x[i] *= sqrt((1 - fixed) / inner)
    fit_into(region, x)
