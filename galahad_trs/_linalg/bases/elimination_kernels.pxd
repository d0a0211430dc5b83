# The loops of elimination_kernels.h, which describes them. There is no module to go with this.

cdef extern from "elimination_kernels.h" nogil:
    double largest_weighted(int n, const double* a, const double* weights)
    double largest_ratio(int n, const double* a, const double* sizes, double floor)
    int place_of_size(int n, const double* a, const double* weights, double size)
    bint has_small_entry(int n, const double* a, double factor, const double* limits)
    void cover_sizes(int n, const double* a, double* sizes)
    void divide_by(int n, double divisor, double* a)
    void subtract_or_cancel(int n, double factor, const double* a, double* to, double fraction)
    void subtract_with_terms(int n, double factor, double factor_terms, const double* a, double* to,
                             double* terms, double* inherited)
    void rotate_or_cancel(int n, double cosine, double sine, double* left, double* right,
                          double fraction)
    void rotate(int n, double cosine, double sine, double* left, double* right)
