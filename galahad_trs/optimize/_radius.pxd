cdef double POOR, GOOD


cdef struct Radius:
    double value, largest
    double boldest  # the factor after a nearly exact prediction, until a step has failed
    double failed  # the length of a step that has lately failed
    int good_steps  # since then


cdef Radius new_radius(double value, double largest, double boldest) noexcept
cdef void shrink_radius(Radius* radius, double length, double slope, double change) noexcept
cdef void grow_radius(Radius* radius, double ratio) noexcept
