/* Keeps our modest BLAS calls on one thread.

   The wheels of NumPy and SciPy each bring an OpenBLAS, whose idle threads spin for a tenth of a
   second. A threaded call to one then stalls behind the other's, and so does the caller's next.
   OpenBLAS has only a setting for the whole process, which another thread might be reading,
   setting or saving. So it is changed only while ours is Python's only thread, and for one call at
   a time. No thread can start in between, since none of the caller's code runs.

   Only a call that OpenBLAS would thread comes here. In a forked child, changing the setting starts
   the pool of threads, but so would that call. */
#ifndef BLAS_THREADS_H
#define BLAS_THREADS_H

/* OpenBLAS's functions, and the host's. Until they are given, threads are left alone. */
void bind_thread_count(int (*get)(void), void (*set)(int), int (*is_only_thread)(void));

/* The flops of the job that this thread's next calls are part of, or 0. */
void expect_flops(double flops);

/* Returns the number of threads to release after the call, or 0 if it has changed nothing. */
int hold_one_thread(double flops);
void release_threads(int threads);

#endif
