/* Sends each BLAS or LAPACK call to a tuned routine bound at run time, or to GALAHAD's own. */
#include "blas_table.h"

#include <stdbool.h>
#include <stdint.h>

#include "blas_threads.h"

/* Fortran passes the length of each character argument after all the others. */
#define LENGTHS_0(value)
#define LENGTHS_1(value) , value
#define LENGTHS_2(value) , value, value
#define LENGTHS_3(value) , value, value, value
#define LENGTHS_4(value) , value, value, value, value

#define RESULT_void
#define RESULT_float float result =
#define RESULT_double double result =
#define RETURN_void
#define RETURN_float return result
#define RETURN_double return result

/* Widens the integers, calls, and narrows the one that changed, which is LAPACK's `info`. */
static int call_wide(const struct blas_binding *tuned, int count, const void **given) {
  int64_t wide[14];
  const void *a[18];
  for (int k = 0; k < 18; k++) a[k] = k < count ? given[k] : (void *)1; /* then the lengths */
  for (int k = 0; k < count; k++)
    if (tuned->wide >> k & 1) wide[k] = BLAS_INT(given[k]), a[k] = wide + k;
  typedef const void *p;
  ((void (*)(BLAS_14(p), p, p, p, p))tuned->routine)(a[0], a[1], a[2], a[3], a[4], a[5], a[6],
      a[7], a[8], a[9], a[10], a[11], a[12], a[13], a[14], a[15], a[16], a[17]);
  for (int k = 0; k < count; k++)
    if (tuned->wide >> k & 1 && wide[k] != BLAS_INT(given[k])) *(int *)given[k] = (int)wide[k];
  return 0;
}

#define DEFINE(type, name, count, characters, tuned_if, threaded_if, flops)                \
  type galahad_##name##_(BLAS_##count(const void *) LENGTHS_##characters(size_t));         \
  static struct blas_binding tuned_##name;                                                 \
  type name##_(BLAS_##count(const void *)) {                                               \
    type (*routine)(BLAS_##count(const void *) LENGTHS_##characters(size_t)) =             \
        tuned_##name.routine && (tuned_if) ? tuned_##name.routine : (void *)galahad_##name##_; \
    const bool tuned = routine != galahad_##name##_, wide = tuned && tuned_##name.wide;    \
    const int held = tuned && (threaded_if) ? hold_one_thread(flops) : 0;                  \
    RESULT_##type wide /* only subroutines are bound that way */                           \
        ? (type)call_wide(&tuned_##name, count, (const void *[]){BLAS_##count()})          \
        : routine(BLAS_##count() LENGTHS_##characters(1));                                 \
    if (held) release_threads(held);                                                       \
    RETURN_##type;                                                                         \
  }
BLAS_TABLE(DEFINE)

#define ENTRY(type, name, ...) {#name, &tuned_##name},
const struct blas_entry blas_entries[] = {BLAS_TABLE(ENTRY){NULL, NULL}};

/* SciPy does not export ilaenv, which only suggests block sizes. */
int galahad_ilaenv_(BLAS_6(const void *), const void *p7, size_t name, size_t options);
int ilaenv_(BLAS_6(const void *), const void *p7, size_t name, size_t options) {
  return galahad_ilaenv_(BLAS_6(), p7, name, options);
}
