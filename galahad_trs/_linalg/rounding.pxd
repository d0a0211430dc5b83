# How much rounding is expected, for the search and for the certificate alike. docs/accuracy.md
# derives each bound. They are constants of C, so there is no module to go with this.

cdef extern from * nogil:
    """
    #include <float.h>
    static const double ROUNDING = 8 * DBL_EPSILON;
    static const double ELIMINATION_ROUNDING = 256 * DBL_EPSILON;
    static const double LEAST_SLACK = 2 * DBL_EPSILON, MOST_SLACK = 512 * DBL_EPSILON;
    static const double VANISHING_SHIFT = 1e-140;
    """
    # Rounding the entries of the problem, scaling them and adding them up moves a sum by this
    # fraction of its componentwise magnitude.
    const double ROUNDING
    # The same for an entry that has been through many steps of Gaussian elimination.
    const double ELIMINATION_ROUNDING
    # A factorization raises each diagonal entry by a fraction of itself, so that a semidefinite
    # matrix passes. The least is nearly always enough; a large singular matrix can need the most.
    const double LEAST_SLACK, MOST_SLACK
    # The shift that stands for zero. It gives a pivot to an unknown that H does not involve, and is
    # about the least number whose rounding error can be squared without underflow.
    const double VANISHING_SHIFT
