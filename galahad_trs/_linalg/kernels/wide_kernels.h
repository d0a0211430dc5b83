/* Dense kernels for matrices that fit in the cache, compiled for each width of vector that an
   x86-64 processor may have. At these sizes they beat OpenBLAS, and never start its threads. */
#ifndef WIDE_KERNELS_H
#define WIDE_KERNELS_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

enum { LARGEST_TO_REDUCE = 40 }; /* the order of the buffer in `reduce`; a multiple of each width */
enum { PANEL = 48 }; /* columns that `factorize` takes together: whole tiles of each width */
enum { STRIP_VECTORS = 12, FOLDED_TOGETHER = 32 }; /* what `fold` keeps in registers, and in cache */

typedef double Pair __attribute__((vector_size(16)));
typedef double Quartet __attribute__((vector_size(32)));

/* Of a vector whose squares may overflow or underflow. */
static double careful_length(int n, const double *a) {
  double size = 0;
  for (int i = 0; i < n; i++)
    if (a[i] != 0) size = hypot(size, a[i]);
  return size;
}

#define WIDTH 2
#define NAMED(name) name##_2
#define TARGET
#include "wide_kernels_body.h"

/* MinGW does not align the stack for wide vectors, so their moves must all be unaligned ones. */
#if defined(__x86_64__) && (!defined(_WIN32) || defined(HAS_UNALIGNED_MOVES))
#define HAS_WIDE_VECTORS
#define WIDTH 4
#define NAMED(name) name##_4
#define TARGET __attribute__((target("avx2,fma")))
#include "wide_kernels_body.h"

#define WIDTH 8
#define NAMED(name) name##_8
#define TARGET __attribute__((target("avx512f,fma")))
#include "wide_kernels_body.h"

#define WIDEST(width, name) ((width) == 8 ? name##_8 : (width) == 4 ? name##_4 : name##_2)
static int vector_width(void) {
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 2;
  return __builtin_cpu_supports("avx512f") ? 8 : 4;
}
#else
#define WIDEST(width, name) name##_2
static int vector_width(void) { return 2; }
#endif

#define wide_cholesky(width, ...) WIDEST(width, factorize)(__VA_ARGS__)
#define wide_band_cholesky(width, ...) WIDEST(width, factorize_band)(__VA_ARGS__)
#define wide_fold(width, ...) WIDEST(width, fold)(__VA_ARGS__)
#define wide_solve(width, ...) WIDEST(width, substitute)(__VA_ARGS__)
#define wide_product(width, ...) WIDEST(width, multiply)(__VA_ARGS__)
#define wide_reduction(width, ...) WIDEST(width, reduce)(__VA_ARGS__)

#endif
