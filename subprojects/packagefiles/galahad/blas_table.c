/* Sends each BLAS or LAPACK call to a tuned routine bound at run time, or to GALAHAD's own. */
#include "blas_table.h"

/* Fortran passes the length of each character argument after all the others. */
#define LENGTHS_0(value)
#define LENGTHS_1(value) , value
#define LENGTHS_2(value) , value, value
#define LENGTHS_3(value) , value, value, value
#define LENGTHS_4(value) , value, value, value, value

#define RETURN_void
#define RETURN_float return
#define RETURN_double return

#define DEFINE(type, name, count, characters, tuned_if)                              \
  type galahad_##name##_(BLAS_##count(const void *) LENGTHS_##characters(size_t));   \
  static void *tuned_##name;                                                         \
  type name##_(BLAS_##count(const void *)) {                                         \
    if (tuned_##name && (tuned_if))                                                  \
      RETURN_##type((type(*)(BLAS_##count(const void *)))tuned_##name)(BLAS_##count()); \
    else                                                                             \
      RETURN_##type galahad_##name##_(BLAS_##count() LENGTHS_##characters(1));       \
  }
BLAS_TABLE(DEFINE)

#define ENTRY(type, name, count, characters, tuned_if) {#name, &tuned_##name},
const struct blas_entry blas_entries[] = {BLAS_TABLE(ENTRY){NULL, NULL}};

/* SciPy does not export ilaenv, which only suggests block sizes. */
int galahad_ilaenv_(BLAS_6(const void *), const void *p7, size_t name, size_t options);
int ilaenv_(BLAS_6(const void *), const void *p7, size_t name, size_t options) {
  return galahad_ilaenv_(BLAS_6(), p7, name, options);
}
