/* The iteration of lanes_secular.h and the test of quick_test.h, for one problem at a time. */
#include <float.h>
#include <math.h>

#define NAMED(name) name
#define INLINE static inline
#define NUMBER double
#define TRUTH int
#define ZERO 0.0
#define ABS fabs
#define ROOT sqrt
#define CHOOSE(condition, a, b) ((condition) ? (a) : (b))
#define LARGER larger_of
INLINE double larger_of(double a, double b) { return a > b ? a : b; }
INLINE int any(int condition) { return condition; }

INLINE double dot(int n, const double *a, const double *b) {
  double sum = 0;
  for (int i = 0; i < n; i++) sum += a[i] * b[i];
  return sum;
}

#include "lanes_secular.h"
#include "quick_test.h"
