#include "blas_threads.h"

/* A larger job takes long enough to outweigh the stalls. */
static const double MOST_FLOPS = 4e9;

static int (*get_threads)(void);
static void (*set_threads)(int);
static int (*is_only_thread)(void);
static _Thread_local double expected;

void bind_thread_count(int (*get)(void), void (*set)(int), int (*is_only)(void)) {
  get_threads = get, is_only_thread = is_only, set_threads = set;
}

void expect_flops(double flops) { expected = flops; }

int hold_one_thread(double flops) {
  if (!set_threads || flops > MOST_FLOPS || expected > MOST_FLOPS || !is_only_thread()) return 0;
  const int threads = get_threads();
  if (threads <= 1) return 0;
  set_threads(1);
  return threads;
}

void release_threads(int threads) {
  if (threads > 0) set_threads(threads);
}
