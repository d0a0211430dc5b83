"""Minimizes ||Rx - c|| within a radius, where R is small and has full column rank.

K = R'R + shift I is never formed. Its factor is the T of [R; sqrt(shift) I] = QT, and Q gives
x(shift) too, so both are as stable as R is. TRS finds the multiplier, as in inverse_space.pyx.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, hypot, isnan, sqrt

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.routes.inverse_space cimport ROUGH, InverseSpace
from galahad_trs._engine.secular cimport Secular, Solution
from galahad_trs._galahad.library cimport solve_triangular
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport check_signals
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.symmetric cimport identity
from galahad_trs._linalg.vectors cimport (
    add, copy, copy_scaled, dot, largest, length, safe_length, scale, subtract_dots, zero
)


cdef enum:
    VECTORS = 24  # enough for every digit of x, if delta is near
    MOST_SHIFTS = 100  # each resolves another 1e16 at best; bisection alone needs about 70
    EXACTING_SHIFTS = 12  # after so many, rounding may be what keeps the norm from the radius
# Solves with T'T are accurate only to rounding times the condition of T. That stays harmless, and
# converges fast, while delta is within these fractions of the distance to the pole.
cdef double FURTHEST_UP = 4, FURTHEST_DOWN = 0.5
cdef double CONVERGED = 16 * DBL_EPSILON  # an error in x
cdef double NORM_NOISE = 5e-11  # half of what the certificate allows


cdef inline double bisect(double low, double high) noexcept nogil:
    return sqrt(high) * sqrt(max(low, DBL_EPSILON ** 2 * high))


cdef void solve_in_unit(int n, double* T, double unit, const double* v, double* x) noexcept nogil:
    """With the triangle T / unit, and its transpose."""
    copy_scaled(n, unit, v, x)
    solve_triangular("U", "T", n, T, n, x)
    scale(n, unit, x)
    solve_triangular("U", "N", n, T, n, x)


cdef class Ridge(Model):
    """A subclass fills in `eliminate` and `solve`."""

    def __cinit__(self):
        self.secular = Secular()
        self.space = InverseSpace(self.secular)

    cdef int prepare(self, int n) except -1 nogil:
        self.arena.clear()
        self.n, self.shift, self.identity, self.x = n, INFINITY, identity(n), self.arena.reals(n)
        return self.space.allocate(&self.identity, VECTORS)

    cdef void eliminate(self, double root) noexcept nogil:
        """Factorize at the shift root^2, and write x."""

    cdef int move_to(self, double shift) except -1 nogil:
        if shift != self.shift:
            check_signals()
            note("Factorized the small least-squares problem at shift %.6g", shift)
            self.eliminate(sqrt(shift))
            self.shift, self.factorizations = shift, self.factorizations + (shift > 0)
        return 0

    cdef int estimate(self) except -1 nogil:
        """Find delta, and return whether it is near enough for this factor to give the step."""
        cdef double delta
        cdef bint is_near
        while True:
            for _ in range(2 + self.space.done // 2):  # since a projection costs several steps
                if not self.space.is_spent():
                    self.space.extend(self)
            self.space.project(self.shift, False)
            self.space.refine(False)
            delta = self.space.solution.multiplier
            is_near = -FURTHEST_DOWN <= delta / self.space.to_pole <= FURTHEST_UP
            if self.space.is_spent() or self.space.error <= (CONVERGED if is_near else ROUGH):
                return is_near and self.space.error <= CONVERGED * self.space.capacity

    cdef int minimize(self, double radius, double* x) except -1 nogil:
        """Return whether that converged. After a rejected step it starts from the last factor."""
        cdef int n = self.n
        cdef double least = max(self.gradient_size / radius - self.squares, 0)  # of the multiplier
        cdef double shift = self.shift if least <= self.shift < INFINITY else least, size
        cdef double low = -INFINITY, high = INFINITY  # shifts whose x was too long, and too short
        cdef int attempt
        cdef bint is_met, can_estimate
        self.factorizations, self.solution = 0, Solution(0, INFINITY, False)
        for attempt in range(MOST_SHIFTS):
            self.move_to(shift)
            copy(n, self.x, x)
            size = safe_length(n, x)
            is_met = size >= radius * (1 - (CONVERGED if attempt < EXACTING_SHIFTS else NORM_NOISE))
            if (is_met or shift == 0) and size <= radius * (1 + CONVERGED):
                self.solution = Solution(shift, INFINITY, is_met)
                scale(n, radius / size if size > radius else 1, x)
                return True
            low, high = (low, shift) if size <= radius else (shift, high)
            if radius == INFINITY or largest(n, x) == 0:
                shift = 0
                continue
            scale(n, 1 / radius, x)
            self.space.start(x, 0)
            can_estimate = self.space.start_norm < INFINITY
            if can_estimate and self.estimate() and self.space.solution.on_boundary:
                self.space.write_step(x)
                scale(n, radius, x)
                self.solution = Solution(
                    max(shift + self.space.solution.multiplier, 0), INFINITY, True)
                return True
            if can_estimate and not isnan(self.space.solution.multiplier):
                shift = max(shift + self.space.solution.multiplier, least)
                if shift != self.shift and not low < shift < high and high - low < INFINITY:
                    shift = bisect(low, high)
            elif high == INFINITY:  # the inverse has overflowed, so the multiplier is far higher
                shift = max(shift, DBL_EPSILON ** 2 * self.gradient_size / radius) / DBL_EPSILON
            else:
                shift = least if low == -INFINITY else bisect(low, high)
        note("The shifts have not converged, so taking the least whose step is inside")
        if high < INFINITY:  # rounding in c can make the norm jump past the radius
            self.move_to(high)
        copy(n, self.x, x)
        scale(n, min(radius / safe_length(n, x), 1), x)
        return False


@cython.final
cdef class Triangular(Ridge):
    def __cinit__(self):
        self.spectrum = Spectrum()

    cdef int take(self, int n, double* R) except -1 nogil:
        """R is upper triangular, and stays the caller's."""
        cdef size_t j
        self.prepare(n)
        self.R, self.T, self.W, self.squares = R, R, NULL, 0
        for j in range(<size_t>n):
            self.x[j] = dot(j + 1, R + j * n, R + <size_t>n * n)
            self.squares += dot(j + 1, R + j * n, R + j * n)
        self.gradient_size = safe_length(n, self.x)
        if n > 0:
            self.W = self.arena.reals(2 * (<size_t>n + 1) * (n + 2))
        return 0

    cdef void eliminate(self, double root) noexcept nogil:
        cdef size_t n = self.n
        self.T = self.R
        if root > 0:
            self.T = self.W + n * (n + 1)
            self.add_damping(root)
        copy(n, self.T + n * n, self.x)
        solve_triangular("U", "N", n, self.T, n, self.x)

    cdef void add_damping(self, double root) noexcept nogil:
        """Rotate each row of R with its own row of root I, which keeps the digits of the smaller.
        That leaves a triangle W below, for reflections to remove."""
        cdef size_t i, j, n = self.n
        cdef double* W = self.W
        cdef double* T = self.T
        cdef double* cosines = W + 2 * n * (n + 1)
        cdef double* sines = cosines + n + 1
        cdef double head, tail, tau
        for j in range(n + 1):
            for i in range(j):
                T[j * n + i] = cosines[i] * self.R[j * n + i]
                W[j * n + i] = sines[i] * self.R[j * n + i]
            if j < n:
                head = T[j * n + j] = hypot(self.R[j * n + j], root)
                cosines[j], sines[j] = self.R[j * n + j] / head, root / head
        for j in range(1, n):
            head, tail = T[j * n + j], safe_length(j, W + j * n)
            if tail == 0:
                continue
            T[j * n + j] = -hypot(head, tail)
            tau = 1 - head / T[j * n + j]
            scale(j, 1 / (head - T[j * n + j]), W + j * n)
            for i in range(j + 1, n + 1):
                sines[i] = -T[i * n + j]
            subtract_dots(j, n - j, W + (j + 1) * n, n, W + j * n, sines + j + 1)
            for i in range(j + 1, n + 1):
                T[i * n + j] += tau * sines[i]
                add(j, tau * sines[i], W + j * n, W + i * n)

    cdef int solve(self, const double* v, double* x) except -1 nogil:
        solve_in_unit(self.n, self.T, 1, v, x)
        return 0

    cdef int lengthen(self, double radius, double* x) except -1 nogil:
        """After `minimize` has ended inside, go to the boundary. The multiplier is then negative,
        and may be at the pole, so diagonalize all of K^-1, in a unit that keeps it finite."""
        cdef int i, n = self.n
        cdef double* inverse = self.spectrum.room_for(n)
        cdef double* d = self.W
        cdef double* c = d + n
        cdef double* z = c + n
        cdef double pivot = INFINITY
        for i in range(n):
            pivot = min(pivot, fabs(self.T[<size_t>i * (n + 1)]))
        for i in range(n):
            zero(n, z)
            z[i] = -1
            solve_in_unit(n, self.T, pivot, z, inverse + <size_t>i * n)
        cdef double unit = largest(<size_t>n * n, inverse)
        scale(<size_t>n * n, 1 / unit, inverse)
        self.spectrum.decompose()
        scale(n, 1 / radius, x)
        copy(n, x, c)
        self.spectrum.to_eigenbasis(c)
        for i in range(n):
            d[i] = 1 / max(-self.spectrum.values[i], DBL_EPSILON)
            c[i] *= -d[i]
        self.secular.minimize(n, d, c, -INFINITY, z, &self.solution)
        self.spectrum.from_eigenbasis(z)
        # Once more, to remove the errors along directions of high curvature.
        solve_in_unit(n, self.T, pivot, z, c)
        add(n, -self.solution.multiplier / unit, c, x)
        self.solution.multiplier *= pivot / unit * pivot
        self.solution.least *= pivot / unit * pivot
        scale(n, radius / length(n, x), x)
        return 0


@cython.final
cdef class Bidiagonal(Ridge):
    """Golub and Kahan's R, with alpha on its diagonal and beta[1:] below. c is beta[0] e_1."""

    cdef int find(self, int n, const double* alpha, const double* beta, double radius,
                  double* x) except -1 nogil:
        """Write x, from the last multiplier on, and return whether that converged."""
        cdef double start = self.solution.multiplier
        self.alpha, self.beta = alpha, beta
        self.prepare(n)
        self.diagonal, self.superdiagonal = self.arena.reals(n), self.arena.reals(n)
        self.gradient_size = self.alpha[0] * self.beta[0]
        self.squares = dot(n, self.alpha, self.alpha) + dot(n, self.beta + 1, self.beta + 1)
        self.move_to(start)
        return self.minimize(radius, x)

    cdef void eliminate(self, double root) noexcept nogil:
        """Two rotations for each column, as in LSQR."""
        cdef int i, n = self.n
        cdef double pivot = self.alpha[0], right = self.beta[0], damped, cosine, sine
        for i in range(n):
            damped = copysign(hypot(pivot, root), pivot)
            right *= pivot / damped
            self.diagonal[i] = hypot(damped, self.beta[i + 1])
            cosine, sine = damped / self.diagonal[i], self.beta[i + 1] / self.diagonal[i]
            self.x[i], right = cosine * right, -sine * right
            if i + 1 < n:
                self.superdiagonal[i] = sine * self.alpha[i + 1]
                pivot = cosine * self.alpha[i + 1]
        substitute_back(n, self.diagonal, self.superdiagonal, self.x)

    cdef int solve(self, const double* v, double* x) except -1 nogil:
        cdef int i
        x[0] = v[0] / self.diagonal[0]
        for i in range(1, self.n):
            x[i] = (v[i] - self.superdiagonal[i - 1] * x[i - 1]) / self.diagonal[i]
        substitute_back(self.n, self.diagonal, self.superdiagonal, x)
        return 0


cdef void substitute_back(int n, const double* diagonal, const double* superdiagonal,
                          double* x) noexcept nogil:
    cdef int i
    x[n - 1] /= diagonal[n - 1]
    for i in range(n - 2, -1, -1):
        x[i] = (x[i] - superdiagonal[i] * x[i + 1]) / diagonal[i]
