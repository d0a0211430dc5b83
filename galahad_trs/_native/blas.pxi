# Binds the table of BLAS and LAPACK routines (blas_table.h in the overlay) to SciPy's.

def bind_blas(dict capsules):
    """Use these routines, keyed by name, if all are there with 32-bit integers. Return whether."""
    cdef int i = 0
    found = []
    while blas_entries[i].name != NULL:
        capsule = capsules.get(blas_entries[i].name.decode())
        # A capsule's name is the routine's C signature, which spells out its integer type.
        if capsule is None or not re.search(rb"[( ]int \*", PyCapsule_GetName(capsule)):
            return False
        found.append(capsule)
        i += 1
    for i, capsule in enumerate(found):
        blas_entries[i].tuned[0] = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))

    # OpenBLAS takes its work buffer at first use and cannot report failure, so use it now.
    cdef double entry = 1
    dpotrf_("L", &ONE, &entry, &ONE, &i)
    return True
