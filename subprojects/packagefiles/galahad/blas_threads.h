/* Keeps our modest BLAS calls on one thread.

   The wheels of NumPy and SciPy each bring an OpenBLAS, whose idle threads spin for a tenth of a
   second. A threaded call to one then stalls behind the other's, and so does the caller's next.
   OpenBLAS has only a setting for the whole process, so it is changed for one call at a time, and
   put back by the last of our threads to leave. None of the caller's code runs in between.

   Only a call that OpenBLAS would thread comes here. In a forked child, changing the setting starts
   the pool of threads, but so would that call. */
#ifndef BLAS_THREADS_H
#define BLAS_THREADS_H

#include <stdbool.h>

/* OpenBLAS's functions. Until they are given, threads are left alone. */
void bind_thread_count(int (*get)(void), void (*set)(int));

/* The flops of the job that this thread's next calls are part of, or 0. */
void expect_flops(double flops);

/* If this returns true, release_threads must follow the call. */
bool hold_one_thread(double flops);
void release_threads(void);

#endif
