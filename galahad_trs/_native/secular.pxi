# Poses a diagonal problem to TRS. Every route ends here or in full_trs.pxi.

# TRS's iteration converges at least quadratically, so full accuracy costs one more step.
cdef double BOUNDARY_TOLERANCE = 1e-14
# The hard case is reported when H + multiplier M is singular to this share of the multiplier.
cdef double HARD_CASE_WIDTH = 1e-10
cdef enum:
    # Importing a new order costs more than a small solve, so pad it to a multiple of this.
    ORDER_STEP = 24


@cython.final
@cython.internal
cdef class DiagonalTRS:
    cdef Arena arena
    cdef void* data
    cdef trs_control_type control
    cdef int n, padded
    cdef double* gaps
    cdef double* c
    cdef double* x

    def __cinit__(self):
        cdef int status
        self.arena = Arena()
        trs_initialize(&self.data, &self.control, &status)
        self.control.stop_normal = self.control.stop_absolute_normal = BOUNDARY_TOLERANCE

    def __dealloc__(self):
        free_trs(&self.data, False)

    cdef int resize(self, int n) except -1 nogil:
        cdef int status, padded = (n + ORDER_STEP - 1) // ORDER_STEP * ORDER_STEP
        self.n = n
        if padded != self.padded:
            self.padded = 0
            self.arena.clear()
            self.gaps = self.arena.reals(3 * <size_t>padded)
            self.c, self.x = self.gaps + padded, self.gaps + 2 * <size_t>padded
            trs_import(&self.control, &self.data, &status, padded, "diagonal", 0, NULL, NULL, NULL)
            raise_if_fatal(status)
            self.padded = padded
        return 0

    cdef bint drop_null_space(self, double noise, double size) noexcept nogil:
        """If H is semidefinite and g in its range, both to within noise, fix x = 0 on its null
        space: that gives the shortest minimizer, where rounding would send x to the boundary."""
        cdef double outside = 0, x_squared = 0, level = noise * size
        cdef int i
        for i in range(self.n):
            if self.gaps[i] < -level:
                return False
            if self.gaps[i] <= level:
                outside = hypot(outside, self.c[i])
            else:
                x_squared += (self.c[i] / self.gaps[i]) ** 2
        if x_squared > 1 or outside > noise * length(self.n, self.c) + level * sqrt(x_squared):
            return False
        for i in range(self.n):
            if self.gaps[i] <= level:
                self.gaps[i], self.c[i] = 1, 0
        return True

    cdef int minimize(self, int n, const double* d, const double* c, bint equality, double noise,
                      Step* step) except -1 nogil:
        """Minimize c'x + x' diag(d) x / 2 on the unit ball, with d known to a relative noise."""
        cdef int i, status, lowest = 0
        cdef trs_inform_type inform
        cdef double size = largest(n, d)
        self.resize(n)
        copy(n, d, self.gaps)
        copy(n, c, self.c)
        for i in range(n):
            if d[i] < d[lowest]:
                lowest = i
        cdef double pole = d[lowest] if equality else min(d[lowest], 0)
        if not equality and d[lowest] <= noise * size and self.drop_null_space(noise, size):
            pole = 0

        # Measured from the pole, the multiplier keeps all its digits in the nearly hard case.
        cdef double unit = largest(n, self.c) or 1
        for i in range(n):
            self.gaps[i], self.c[i] = (self.gaps[i] - pole) / unit, self.c[i] / unit
        cdef double widest = largest(n, self.gaps) or 1
        for i in range(n, self.padded):  # these stay at zero
            self.gaps[i], self.c[i] = widest, 0
        trs_solve_problem(&self.data, &status, self.padded, 1, 0, self.c, self.padded, self.gaps,
                          self.x, 0, NULL, 0, 0, NULL, NULL)
        raise_if_fatal(status)
        copy(n, self.x, step.x)
        trs_information(&self.data, &inform, &status)

        cdef double from_pole = inform.multiplier * unit, norm = length(n, step.x)
        step.multiplier = from_pole - pole
        step.on_boundary = equality or pole < 0 or from_pole > 0 or norm >= 1 - BOUNDARY_TOLERANCE
        if step.on_boundary and norm == 0:
            step.x[lowest] = 1
        elif step.on_boundary:
            scale(n, 1 / norm, step.x)
        step.x[lowest] = copysign(step.x[lowest], -c[lowest] or 1)
        cdef double least_curvature = d[lowest] - pole + from_pole
        step.hard_case = step.on_boundary and least_curvature <= (
            HARD_CASE_WIDTH * fabs(step.multiplier) + noise * size)
        step.gap = 2 * max(-least_curvature, 0)
        return 0
