from galahad_trs._engine.secular cimport Solution


cdef bint solve_tridiagonal(int n, const double* diagonal, const double* subdiagonal,
                            const double* g, double* x, double* work,
                            Solution* solution) noexcept nogil
