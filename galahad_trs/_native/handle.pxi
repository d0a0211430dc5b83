# One instance of TRS in either precision. capi checks every argument before it gets here.

cdef void free_trs(void** data, bint single) noexcept nogil:
    cdef trs_control_type control  # large enough for either precision
    cdef trs_inform_type inform
    cdef int status
    if data[0] == NULL:
        return
    memset(&control, 0, sizeof(control))
    (trs_information_s if single else trs_information)(data, &inform, &status)
    (trs_terminate_s if single else trs_terminate)(data, &control, &inform)


@cython.final
cdef class Handle:
    cdef void* data
    cdef bint single
    cdef readonly Struct defaults

    def __cinit__(self, bint single):
        cdef int status
        cdef size_t size = sizeof(trs_control_type_s) if single else sizeof(trs_control_type)
        self.single = single
        self.defaults = restore_struct(Control, single, bytes(size))
        (trs_initialize_s if single else trs_initialize)(&self.data, self.defaults.data, &status)

    def __dealloc__(self):
        free_trs(&self.data, self.single)

    def accepts(self, Struct control not None):
        return control.data != NULL and control.single == self.single

    def import_pattern(self, str matrix, int rows, bytes storage, row, column,
                       Struct control not None):
        cdef int status, entries = 0 if row is None else len(row)
        cdef int* i = <int*>address(row)
        cdef int* j = <int*>address(column)
        if matrix == "H":
            (trs_import_s if self.single else trs_import)(
                control.data, &self.data, &status, rows, storage, entries, i, j, NULL)
        elif matrix == "M":
            (trs_import_m_s if self.single else trs_import_m)(
                &self.data, &status, rows, storage, entries, i, j, NULL)
        else:
            (trs_import_a_s if self.single else trs_import_a)(
                &self.data, &status, rows, storage, entries, i, j, NULL)
        raise_if_fatal(status)

    def reset_control(self, Struct control not None):
        cdef int status
        (trs_reset_control_s if self.single else trs_reset_control)(
            control.data, &self.data, &status)

    def solve(self, double radius, double f, c, H, x, M, A, y):
        cdef int status, n = len(c), H_entries = len(H), m = 0 if y is None else len(y)
        cdef int M_entries = 0 if M is None else len(M), A_entries = 0 if A is None else len(A)
        cdef void* at[6]
        for i, array in enumerate((c, H, x, M, A, y)):
            at[i] = address(array)
        with nogil:
            earlier = set_timing(True)
            if self.single:
                trs_solve_problem_s(&self.data, &status, n, <float>radius, <float>f, at[0],
                                    H_entries, at[1], at[2], M_entries, at[3],
                                    m, A_entries, at[4], at[5])
            else:
                trs_solve_problem(&self.data, &status, n, radius, f, at[0],
                                  H_entries, at[1], at[2], M_entries, at[3],
                                  m, A_entries, at[4], at[5])
            set_timing(earlier)
            flush_fortran_output()
        if status == INTERRUPTED:
            raise_if_fatal(status)
        return status

    def information(self):
        cdef int status
        cdef size_t size = sizeof(trs_inform_type_s) if self.single else sizeof(trs_inform_type)
        cdef Struct inform = restore_struct(Inform, self.single, bytes(size))
        (trs_information_s if self.single else trs_information)(&self.data, inform.data, &status)
        return inform
