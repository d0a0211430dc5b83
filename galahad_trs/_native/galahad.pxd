# What we call in GALAHAD and in our overlay. The struct members here are those that the front
# sets or reads; structs.pxi reaches all of them by offset.
from libc.stdint cimport int64_t


cdef extern from "galahad_c.h" nogil:
    struct nodend_control_type:
        int metis5_pfactor

    struct sls_control_type:
        int pivot_control, ordering, max_iterative_refinements
        double relative_pivot_tolerance, absolute_pivot_tolerance
        double acceptable_residual_relative, acceptable_residual_absolute
        nodend_control_type nodend_control

    struct ir_control_type:
        int itref_max

    struct trs_control_type:
        int max_factorizations
        double initial_multiplier, lower, stop_normal, stop_absolute_normal, stop_hard
        bint equality_problem, use_initial_multiplier
        char definite_linear_solver[31]
        sls_control_type sls_control
        ir_control_type ir_control

    struct sls_inform_type:
        int rank, negative_eigenvalues
        int64_t entries_in_factors, flops_elimination

    struct trs_inform_type:
        int factorizations
        double multiplier

    struct trs_control_type_s:
        pass

    struct trs_inform_type_s:
        pass

    void trs_initialize(void** data, void* control, int* status)
    void trs_import(void* control, void** data, int* status, int n, char* storage, int entries,
                    int* row, int* column, int* start)
    void trs_import_m(void** data, int* status, int n, char* storage, int entries,
                      int* row, int* column, int* start)
    void trs_import_a(void** data, int* status, int m, char* storage, int entries,
                      int* row, int* column, int* start)
    void trs_reset_control(void* control, void** data, int* status)
    void trs_solve_problem(void** data, int* status, int n, double radius, double f, void* c,
                           int H_entries, void* H, void* x, int M_entries, void* M,
                           int m, int A_entries, void* A, void* y)
    void trs_information(void** data, void* inform, int* status)
    void trs_terminate(void** data, void* control, void* inform)

    void trs_initialize_s(void** data, void* control, int* status)
    void trs_import_s(void* control, void** data, int* status, int n, char* storage, int entries,
                      int* row, int* column, int* start)
    void trs_import_m_s(void** data, int* status, int n, char* storage, int entries,
                        int* row, int* column, int* start)
    void trs_import_a_s(void** data, int* status, int m, char* storage, int entries,
                        int* row, int* column, int* start)
    void trs_reset_control_s(void* control, void** data, int* status)
    void trs_solve_problem_s(void** data, int* status, int n, float radius, float f, void* c,
                             int H_entries, void* H, void* x, int M_entries, void* M,
                             int m, int A_entries, void* A, void* y)
    void trs_information_s(void** data, void* inform, int* status)
    void trs_terminate_s(void** data, void* control, void* inform)

    void sls_initialize(char* solver, void** data, sls_control_type* control, int* status)
    void sls_analyse_matrix(sls_control_type* control, void** data, int* status, int n,
                            char* storage, int entries, int* row, int* column, int* start)
    void sls_factorize_matrix(void** data, int* status, int entries, double* values)
    void sls_solve_system(void** data, int* status, int n, double* vector)
    void sls_information(void** data, sls_inform_type* inform, int* status)
    void sls_terminate(void** data, sls_control_type* control, sls_inform_type* inform)

cdef extern from "hooks.h" nogil:
    bint set_timing(bint on)
    int (*interrupt_hook)() noexcept nogil
    void flush_fortran_output()
    int nested_dissection(int n, int* start, int* neighbours, int* order, int* position)

cdef extern from "blas_table.h" nogil:
    struct blas_entry:
        const char* name
        void** tuned
    const blas_entry* blas_entries

    ctypedef const char* flag "const char *"
    void dgemv_(flag trans, int* m, int* n, double* alpha, const double* a, int* lda,
                const double* x, int* incx, double* beta, double* y, int* incy)
    void dsymv_(flag uplo, int* n, double* alpha, double* a, int* lda, const double* x, int* incx,
                double* beta, double* y, int* incy)
    void dtrsv_(flag uplo, flag trans, flag diag, int* n, double* a, int* lda, double* x, int* inc)
    void dgeqp3_(int* m, int* n, double* a, int* lda, int* pivots, double* tau, double* work,
                 int* lwork, int* info)
    void dormqr_(flag side, flag trans, int* m, int* n, int* k, double* a, int* lda, double* tau,
                 double* c, int* ldc, double* work, int* lwork, int* info)
    void dpbtrf_(flag uplo, int* n, int* width, double* a, int* lda, int* info)
    void dpbtrs_(flag uplo, int* n, int* width, int* nrhs, double* a, int* lda, double* b,
                 int* ldb, int* info)
    void dpotrf_(flag uplo, int* n, double* a, int* lda, int* info)
    void dsygst_(int* kind, flag uplo, int* n, double* a, int* lda, double* b, int* ldb, int* info)
    void dsytd2_(flag uplo, int* n, double* a, int* lda, double* d, double* e, double* tau,
                 int* info)
    void dsytrd_(flag uplo, int* n, double* a, int* lda, double* d, double* e, double* tau,
                 double* work, int* lwork, int* info)

cdef enum Status:
    SOLVED = 0
    NO_MEMORY = -1
    BAD_INPUT = -3
    ANALYSIS_FAILED = -9
    ILL_CONDITIONED = -16
    FACTORIZATION_LIMIT = -18
    INTERRUPTED = -82

cdef enum:
    ORDER_AS_GIVEN = 8  # for sls_control.ordering
