"""The trust-region radius. It doubles after a good step, but only creeps up to a length that has
lately failed. Along a curved valley, doubling would otherwise waste every third step."""

from libc.math cimport INFINITY, fabs

POOR, GOOD = 0.25, 0.75  # ratios of the actual decrease to the predicted one
cdef double NEARLY_EXACT = 0.1, EXACT = 0.01  # distances of that ratio from 1


cdef Radius new_radius(double value, double largest, double boldest) noexcept:
    return Radius(value, largest, boldest, INFINITY, 0)


cdef void shrink_radius(Radius* radius, double length, double slope, double change) noexcept:
    """To where the parabola along the step is least, but to between 1/4 and 1/2 of the step."""
    cdef double fraction = -slope / (2 * (change - slope)) if change > slope else 0
    radius.failed, radius.good_steps = length, 0
    radius.value = min(max(fraction, 0.25), 0.5) * length


cdef void grow_radius(Radius* radius, double ratio) noexcept:
    radius.good_steps += 1
    radius.failed *= 1 + radius.good_steps / 100.0  # the memory fades, ever faster
    if fabs(ratio - 1) < EXACT:  # and a model this good has left the trouble behind
        radius.failed *= 2
    cdef double factor = min(2, (radius.failed / radius.value) ** 0.3)
    if radius.failed == INFINITY and fabs(ratio - 1) < NEARLY_EXACT:
        factor = radius.boldest
    radius.value = min(factor * radius.value, radius.largest)
