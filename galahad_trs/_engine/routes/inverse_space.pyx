"""How one factor of K = H + shift M gives the step at every multiplier near the shift.

At the multiplier shift + delta the step is  x = (I + delta K^-1 M)^-1 x(shift).  On the Krylov
space of K^-1 M from x(shift) that is a small diagonal problem, for TRS.

Nothing here multiplies by H. Cholesky's errors are small relative to each entry, and what the small
eigenproblem loses are the directions of high curvature, along which x hardly depends on delta.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.secular cimport Secular
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.symmetric cimport ABSENT, Symmetric, multiply, norm_in
from galahad_trs._linalg.vectors cimport (
    add, combine, copy, correlate, dot, exponent_of, largest, length, nearest_root, scale,
    scale_by_power, subtract_columns, times_power, zero
)

LONGEST_START = 1e4  # from a longer x(shift), too many digits of x would cancel
ROUGH = 0.03  # an error in x at which its multiplier is good enough as the next shift
cdef double SURVIVAL = 0.3  # a vector that one orthogonalization shortens more needs another
cdef int MOST_PASSES = 4  # of that; what is then still shrinking is rounding
cdef double SQUARABLE = 1e50  # within this factor of 1, a length neither overflows nor underflows


@cython.final
cdef class InverseSpace:
    def __cinit__(self, Secular secular):
        self.arena, self.secular, self.spectrum = Arena(), secular, Spectrum()

    cdef int allocate(self, const Symmetric* M, int capacity) except -1 nogil:
        self.arena.clear()
        self.M, self.n, self.capacity, self.objective = M, M.rows.count, capacity, 0
        self.V, self.product = self.arena.reals(<size_t>self.n * capacity), self.arena.reals(self.n)
        self.MV = self.V if M.layout == ABSENT else self.arena.reals(<size_t>self.n * capacity)
        return 0

    cdef void start(self, const double* x, double slope) noexcept nogil:
        """From x(shift). `start_norm` is NaN if that has overflowed."""
        self.size = self.done = 0
        copy(self.n, x, self.V)
        self.start_norm = self.absorb(self.weights, 0)
        self.slope, self.error = slope, INFINITY

    cdef int enlarge(self, Model model, const double* v) except -1 nogil:
        """Add K^-1 v to the basis, and return whether that is new."""
        cdef double ignored[MOST_VECTORS]
        model.solve(v, self.V + <size_t>self.size * self.n)
        return self.absorb(ignored, 0) > 0

    cdef int extend(self, Model model) except -1 nogil:
        cdef size_t n = self.n
        model.solve(self.MV + self.done * n, self.V + self.size * n)
        if isnan(self.absorb(self.C + self.done * MOST_VECTORS, max(self.done - 2, 0))):
            self.C[self.done * MOST_VECTORS] = INFINITY
        self.done += 1
        return 0

    cdef bint is_spent(self) noexcept nogil:
        return self.done == self.size or self.size == self.capacity

    cdef double subtract_parts(self, double* w, int first, double* column) noexcept nogil:
        """Move w's parts along the basis, from `first` on, to the column. Return their length."""
        cdef size_t n = self.n
        cdef int count = self.size - first
        cdef double parts[MOST_VECTORS]
        correlate(n, count, self.MV + first * n, w, parts)
        subtract_columns(n, count, self.V + first * n, n, parts, w)
        add(count, 1, parts, column + first)
        return length(count, parts)

    cdef double orthogonalize(self, double* w, double* Mw, double* column) noexcept nogil:
        """Return the length of what is left of w, or 0 if that is only rounding error."""
        cdef double removed, size
        for _ in range(MOST_PASSES):
            removed = self.subtract_parts(w, 0, column)
            if Mw != w:
                multiply(self.M, w, Mw)
            size = sqrt(max(dot(self.n, w, Mw), 0))
            if size > SURVIVAL * sqrt(size * size + removed * removed):
                return size
            if size < 1 / SQUARABLE ** 2:
                break
        return 0

    cdef double absorb(self, double* column, int nearest) noexcept nogil:
        """Write the vector after the basis in terms of it. What is left joins the basis; return its
        length. Most of the vector is known to lie along those from `nearest` on."""
        cdef size_t n = self.n
        cdef double* w = self.V + self.size * n
        cdef double* Mw = self.MV + self.size * n
        cdef double size = largest(n, w)
        cdef int exponent = exponent_of(size) if not 1 / SQUARABLE < size < SQUARABLE else 0
        zero(MOST_VECTORS, column)
        if not size > 0:
            return size
        scale_by_power(n, -exponent, w)
        if nearest > 0:
            self.subtract_parts(w, nearest, column)
        size = self.orthogonalize(w, Mw, column)
        if size > 0:
            scale(n, 1 / size, w)
            if Mw != w:
                scale(n, 1 / size, Mw)
            column[self.size] = size
            self.size += 1
        scale_by_power(self.size, exponent, column)
        return times_power(size, exponent)

    cdef int project(self, double shift, bint equality) except -1 nogil:
        """Solve the problem on the first `done` vectors. `refine` must follow."""
        cdef int i, j, k = self.done
        cdef double[MOST_VECTORS] d, c
        cdef double* T = self.spectrum.room_for(k)
        cdef double* z = self.z
        self.unit = largest(k * MOST_VECTORS, self.C)
        if not self.unit > 0:
            self.error = self.objective = self.solution.multiplier = NAN
            return 0
        for j in range(k):
            for i in range(j, k):
                T[j * k + i] = -self.C[j * MOST_VECTORS + i] / self.unit
        self.spectrum.decompose()
        cdef double greatest = max(-self.spectrum.values[self.spectrum.lowest], DBL_EPSILON)
        zero(k, c)
        c[0] = 1
        self.spectrum.to_eigenbasis(c)
        for i in range(k):
            d[i] = 1 / (self.unit * max(-self.spectrum.values[i], DBL_EPSILON * greatest))
            c[i] *= -self.start_norm * d[i]
        self.secular.minimize(k, d, c, -INFINITY if equality else -shift, z, &self.solution)
        cdef double delta = self.solution.multiplier
        self.objective = self.inverse_curvature = 0
        for i in range(k):
            self.objective += z[i] * (c[i] + (d[i] - shift) * z[i] / 2)
            self.inverse_curvature += z[i] * z[i] / d[i]
        self.spectrum.from_eigenbasis(z)
        if self.start_norm <= LONGEST_START:  # this form has the directions of high curvature too
            self.objective = (self.slope + delta * self.start_norm * z[0]
                              - (shift + delta) * dot(k, z, z)) / 2
        self.locate_pole()
        return 0

    cdef void apply(self, const double* weights, double* to) noexcept nogil:
        """C times the weights, over `unit`."""
        cdef int j
        zero(self.size, to)
        for j in range(self.done):
            add(self.size, weights[j] / self.unit, self.C + j * MOST_VECTORS, to)

    cdef void locate_pole(self) noexcept nogil:
        """An eigenvalue is within the residual of the greatest Ritz value. If that stands apart,
        it is within the residual's square over the gap, of which a quarter is taken as sure."""
        cdef int i, k = self.done, first = self.spectrum.lowest
        cdef double[MOST_VECTORS] image
        cdef double greatest = max(-self.spectrum.values[first], DBL_EPSILON), second = 0
        for i in range(k):
            second = max(second, -self.spectrum.values[i] * (i != first))
        zero(k, self.top)
        self.top[first] = 1
        self.spectrum.from_eigenbasis(self.top)
        self.apply(self.top, image)
        cdef double residual = length(self.size - k, image + k), gap = (greatest - second) / 4
        if k > 2 and residual < gap:  # two Ritz values tell nothing of a gap
            residual *= residual / gap
        self.to_pole = 1 / (self.unit * greatest)
        self.to_safety = 1 / (self.unit * (greatest + residual))

    cdef void refine(self, bint is_at_multiplier) noexcept nogil:
        """Apply the operator once more, which costs nothing and removes the errors along directions
        of high curvature. The change is a bound on the error that is left."""
        cdef double[MOST_VECTORS] image
        cdef double more
        cdef int size = self.size
        if not self.unit > 0:
            return
        self.apply(self.z, image)
        zero(size, self.weights)
        self.weights[0] = self.start_norm
        add(size, -self.solution.multiplier * self.unit, image, self.weights)
        if self.solution.on_boundary:  # rounding in a nearly singular K has moved x off it
            more = nearest_root(dot(size, image, image), dot(size, image, self.weights),
                                dot(size, self.weights, self.weights) - 1)
            if self.start_norm <= LONGEST_START and (
                    is_at_multiplier or fabs(more) * length(size, image) < ROUGH ** 2):
                add(size, -more, image, self.weights)
                self.solution.multiplier += more / self.unit
        copy(size, self.weights, image)
        add(self.done, -1, self.z, image)
        self.error, self.norm = length(size, image), length(size, self.weights)

    cdef void write_step(self, double* x) noexcept nogil:
        combine(self.n, self.size, self.V, self.weights, x)
        if self.solution.on_boundary:
            scale(self.n, 1 / norm_in(self.M, x, self.product), x)

    cdef void write_lowest(self, double* x) noexcept nogil:
        combine(self.n, self.done, self.V, self.top, x)
