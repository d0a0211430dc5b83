/* Solves small dense problems side by side, one in each lane of the processor's widest vectors.
   No operation mixes lanes, so an answer depends on nothing but its own problem. */
#include <float.h>
#include <stdint.h>

#include "task.h"
#pragma GCC diagnostic push /* only its choice of a width is used here */
#pragma GCC diagnostic ignored "-Wunused-function"
#include "wide_kernels.h"
#pragma GCC diagnostic pop

enum { LARGEST_IN_LANES = 32 };
/* While M and A magnify them no more, the errors of the reduction are below half of NEAR_POLE. */
static const double MOST_MAGNIFICATION = 1e5;
static const double NEGLIGIBLE_SQUARES = 1e-200; /* of a column that needs no reflection */
/* Relative to an entry and to its diagonal ones. The general check of symmetry allows more. */
static const double SLIGHT_ASYMMETRY = 1e-5;

typedef struct {
  int n, m, has_M, equality; /* m < n */
} LaneShape;

/* The numbers that `solve_lanes` needs as its work space. */
static size_t room_for_lanes(int n, int width) { return width * (6 * (size_t)n * n + 22 * n + 1); }

#define NUMBER NAMED(Number)
#define TRUTH NAMED(Truth) /* all the bits of a lane, or none */
#define INLINE static inline TARGET __attribute__((always_inline))
#define ABS(a) ((NUMBER)((TRUTH)(a) & INT64_MAX))
#define ROOT NAMED(root)
#define CHOOSE NAMED(choose)
#define LARGER NAMED(larger)

#define WIDTH 2
#define NAMED(name) name##_lanes_2
#define TARGET
#include "lanes_body.h"

#ifdef HAS_WIDE_VECTORS
#define WIDTH 4
#define NAMED(name) name##_lanes_4
#define TARGET __attribute__((target("avx2,fma")))
#include "lanes_body.h"

#define WIDTH 8
#define NAMED(name) name##_lanes_8
#define TARGET __attribute__((target("avx512f,fma")))
#include "lanes_body.h"
#endif

#define solve_lanes(width, ...) WIDEST(width, solve_in_lanes)(__VA_ARGS__)
