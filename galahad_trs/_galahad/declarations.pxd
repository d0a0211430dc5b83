# What library.pyx calls in GALAHAD and in our overlay. The struct members here are those that it
# sets or reads; structs.pyx reaches all of them by offset.

cdef extern from "galahad_c.h" nogil:
    struct sls_control_type:
        int pivot_control, ordering, max_iterative_refinements
        double absolute_pivot_tolerance

    struct sls_inform_type:
        int rank, negative_eigenvalues

    struct trs_control_type:
        pass

    struct trs_inform_type:
        pass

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
    bint take_interrupt()
    void flush_fortran_output()
    void* new_diagonal_work(double tolerance)
    void free_diagonal_work(void* work)
    double solve_diagonal(void* work, int n, const double* c, const double* d, double* x)
    void minimum_degree(int n, int* start, int* degree, int* neighbours, int used, int room,
                        int* order, int* work)
    int nested_dissection(int n, int* start, int* neighbours, int* order, int* position)

cdef extern from "blas_threads.h" nogil:
    void bind_thread_count(int (*get)() noexcept, void (*set)(int) noexcept,
                           int (*is_only_thread)() noexcept)
    void expect_flops(double flops)
    int hold_one_thread(double flops)
    void release_threads(int threads)

cdef extern from "blas_table.h" nogil:
    struct blas_binding:
        void* routine
        unsigned wide
    struct blas_entry:
        const char* name
        blas_binding* tuned
    const blas_entry* blas_entries

    ctypedef const char* flag "const char *"
    void dgemm_(flag transa, flag transb, int* m, int* n, int* k, double* alpha, const double* a,
                int* lda, const double* b, int* ldb, double* beta, double* c, int* ldc)
    void dsymv_(flag uplo, int* n, double* alpha, const double* a, int* lda, const double* x,
                int* incx, double* beta, double* y, int* incy)
    void dtrsv_(flag uplo, flag trans, flag diag, int* n, const double* a, int* lda, double* x,
                int* inc)
    void dgeqp3_(int* m, int* n, double* a, int* lda, int* pivots, double* tau, double* work,
                 int* lwork, int* info)
    void dgeqrf_(int* m, int* n, double* a, int* lda, double* tau, double* work, int* lwork,
                 int* info)
    void dtrsm_(flag side, flag uplo, flag trans, flag diag, int* m, int* n, double* alpha,
                const double* a, int* lda, double* b, int* ldb)
    void dpotrf_(flag uplo, int* n, double* a, int* lda, int* info)
    void dsygst_(int* kind, flag uplo, int* n, double* a, int* lda, double* b, int* ldb, int* info)
    void dsytrd_(flag uplo, int* n, double* a, int* lda, double* d, double* e, double* tau,
                 double* work, int* lwork, int* info)
