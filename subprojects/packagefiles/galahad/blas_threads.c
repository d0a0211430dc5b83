#include "blas_threads.h"

#include <stdatomic.h>
#ifndef _WIN32
#include <pthread.h>
#endif

/* A larger job takes long enough to outweigh the stalls. */
static const double MOST_FLOPS = 4e9;

static int (*get_threads)(void);
static void (*set_threads)(int);
static _Thread_local double expected;
static atomic_flag busy = ATOMIC_FLAG_INIT; /* guards the next two */
static int holders, callers_threads;

static void lock(void) {
  while (atomic_flag_test_and_set_explicit(&busy, memory_order_acquire)) {}
}

static void unlock(void) { atomic_flag_clear_explicit(&busy, memory_order_release); }

/* Unless another of the caller's threads has chosen a number meanwhile. */
static void restore(void) {
  if (callers_threads > 1 && get_threads() == 1) set_threads(callers_threads);
}

#ifndef _WIN32
static void release_in_child(void) { /* which has none of the threads that were holding */
  if (holders > 0) holders = 0, restore();
  unlock();
}
#endif

void bind_thread_count(int (*get)(void), void (*set)(int)) {
#ifndef _WIN32
  static atomic_flag registered = ATOMIC_FLAG_INIT;
  if (!atomic_flag_test_and_set(&registered)) pthread_atfork(lock, unlock, release_in_child);
#endif
  get_threads = get, set_threads = set;
}

void expect_flops(double flops) { expected = flops; }

bool hold_one_thread(double flops) {
  if (!set_threads || flops > MOST_FLOPS || expected > MOST_FLOPS) return false;
  lock();
  const int threads = get_threads();
  if (holders++ == 0 || threads > 1) callers_threads = threads;
  if (threads > 1) set_threads(1);
  unlock();
  return true;
}

void release_threads(void) {
  lock();
  if (--holders == 0) restore();
  unlock();
}
