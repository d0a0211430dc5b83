/* The BLAS and LAPACK routines that GALAHAD and the extension call.

   Each row is (return type, name, arguments, character arguments, when a tuned routine pays, when
   OpenBLAS may thread it, the flops of the job that the call is part of). The last three may read
   the arguments, p1, p2, ... On tiny or very narrow operands a tuned library spends longer on
   dispatch and locks than the reference routine does on the work. For threads, see blas_threads.h;
   the sizes are the lowest of the OpenBLAS versions that SciPy 1.12 to 1.17 bring. */
#ifndef BLAS_TABLE_H
#define BLAS_TABLE_H

#include <stddef.h>

#define BLAS_INT(p) (*(const int *)(p))
#define BLAS_WIDE_BAND(p) (BLAS_INT(p) > 16)
#define BLAS_BOX(p, q, r) ((double)BLAS_INT(p) * BLAS_INT(q) * BLAS_INT(r))
#define BLAS_CUBE(p) BLAS_BOX(p, p, p)
#define BLAS_OBLONG(p, q) BLAS_BOX(p, q, (BLAS_INT(p) < BLAS_INT(q) ? p : q))

#define BLAS_AREA(p, q) ((double)BLAS_INT(p) * BLAS_INT(q))
#define BLAS_LEVEL_2(p, q) (BLAS_AREA(p, q) > 8192)
#define BLAS_LEVEL_3(p, q) (BLAS_AREA(p, q) >= 1024)

#define BLAS_IN_BOTH_PRECISIONS(ROW, real, x)                                                     \
  ROW(void, x##gemm, 13, 2, 1, BLAS_BOX(p3, p4, p5) > 262144, 2 * BLAS_BOX(p3, p4, p5))           \
  ROW(void, x##gemv, 11, 1, 1, BLAS_LEVEL_2(p2, p3), BLAS_OBLONG(p2, p3) / 3)                     \
  ROW(void, x##ger, 9, 0, 1, BLAS_LEVEL_2(p1, p2), BLAS_OBLONG(p1, p2) / 3)                       \
  ROW(real, x##nrm2, 3, 0, 1, BLAS_INT(p1) > 10000, 0)                                            \
  ROW(void, x##scal, 4, 0, 1, BLAS_INT(p1) > 1 << 20, 0)                                          \
  ROW(void, x##swap, 5, 0, 1, BLAS_INT(p1) > 1 << 20, 0)                                          \
  ROW(void, x##tbsv, 9, 3, BLAS_WIDE_BAND(p5), 0, 0)                                              \
  ROW(void, x##trsm, 11, 4, 1, BLAS_LEVEL_3(p5, p6), BLAS_OBLONG(p5, p6))                         \
  ROW(void, x##trsv, 8, 3, 1, 0, 0)                                                               \
  ROW(void, x##hseqr, 14, 2, 1, BLAS_INT(p3) > 32, BLAS_CUBE(p3))                                 \
  ROW(void, x##pbtrf, 6, 1, BLAS_WIDE_BAND(p3), BLAS_INT(p3) >= 32, BLAS_BOX(p2, p3, p3))         \
  ROW(void, x##pbtrs, 9, 1, BLAS_WIDE_BAND(p3), 0, 0)                                             \
  ROW(void, x##potrf, 5, 1, 1, BLAS_INT(p2) >= 64, BLAS_CUBE(p2) / 3)                             \
  ROW(void, x##potrs, 8, 1, 1, BLAS_LEVEL_3(p2, p3), BLAS_CUBE(p2) / 3)                           \
  ROW(void, x##syev, 9, 2, 1, BLAS_INT(p3) > 32, 4 * BLAS_CUBE(p3))                               \
  ROW(void, x##sygv, 12, 2, 1, BLAS_INT(p4) >= 32, 4 * BLAS_CUBE(p4))                             \
  ROW(void, x##sytrf, 8, 1, 1, BLAS_INT(p2) > 64, BLAS_CUBE(p2) / 3)                              \
  ROW(void, x##sytrs, 9, 1, 1, BLAS_LEVEL_2(p2, p3), BLAS_CUBE(p2) / 3)

#define BLAS_TABLE(ROW)                                                                           \
  BLAS_IN_BOTH_PRECISIONS(ROW, float, s)                                                          \
  BLAS_IN_BOTH_PRECISIONS(ROW, double, d)                                                         \
  ROW(void, dsymv, 10, 1, BLAS_INT(p2) > 16, BLAS_INT(p2) >= 200, BLAS_CUBE(p2) / 3)              \
  ROW(void, dgeqp3, 9, 0, 1, BLAS_LEVEL_2(p1, p2), 2 * BLAS_OBLONG(p1, p2))                       \
  ROW(void, dgeqrf, 8, 0, 1, BLAS_LEVEL_2(p1, p2), 2 * BLAS_OBLONG(p1, p2))                       \
  ROW(void, dormqr, 13, 2, 1, BLAS_INT(p5) > 32 || BLAS_LEVEL_2(p3, p4), 4 * BLAS_BOX(p3, p4, p5)) \
  ROW(void, dsygst, 8, 1, 1, BLAS_INT(p3) > 64, BLAS_CUBE(p3))                                    \
  ROW(void, dsytrd, 10, 1, 1, BLAS_INT(p2) > 32, BLAS_CUBE(p2))

/* Every argument is a pointer. BLAS_n(T) lists n of them, each with T before its name. */
#define BLAS_3(T) T p1, T p2, T p3
#define BLAS_4(T) BLAS_3(T), T p4
#define BLAS_5(T) BLAS_4(T), T p5
#define BLAS_6(T) BLAS_5(T), T p6
#define BLAS_8(T) BLAS_6(T), T p7, T p8
#define BLAS_9(T) BLAS_8(T), T p9
#define BLAS_10(T) BLAS_9(T), T p10
#define BLAS_11(T) BLAS_10(T), T p11
#define BLAS_12(T) BLAS_11(T), T p12
#define BLAS_13(T) BLAS_12(T), T p13
#define BLAS_14(T) BLAS_13(T), T p14

#define BLAS_DECLARE(type, name, count, characters, tuned_if, threaded_if, flops) \
  type name##_(BLAS_##count(const void *));
BLAS_TABLE(BLAS_DECLARE)

/* A null `routine` selects the reference one. If it takes 64-bit integers, bit k of `wide` is set
   for each integer argument k, counted from 0; it may take no array of them. */
struct blas_binding {
  void *routine;
  unsigned wide;
};

/* The table ends with a null name. */
struct blas_entry {
  const char *name;
  struct blas_binding *tuned;
};
extern const struct blas_entry blas_entries[];

#endif
