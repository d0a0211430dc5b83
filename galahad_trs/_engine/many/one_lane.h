/* The test of quick_test.h, for one problem at a time. */
#include <float.h>
#include <math.h>

#define NAMED(name) name
#define INLINE static inline
#define NUMBER double
#define TRUTH int
#define ABS fabs
#define ROOT sqrt
#define CHOOSE(condition, a, b) ((condition) ? (a) : (b))
#define LARGER larger_of
INLINE double larger_of(double a, double b) { return a > b ? a : b; }

#include "quick_test.h"
