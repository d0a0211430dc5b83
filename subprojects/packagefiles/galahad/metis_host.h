/* Included ahead of every METIS file, to keep METIS away from the state of the host process:
   its random numbers, its signal handlers and its standard error. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

int metis_rand(void);
void metis_srand(unsigned seed);
void metis_raise(int signal_number);

#undef fprintf
#undef vfprintf
#undef signal
#define rand() metis_rand()
#define srand(seed) metis_srand(seed)
#define signal(number, handler) SIG_DFL
#define raise(number) metis_raise(number)
#define fprintf(...) 0
#define vfprintf(...) 0

/* METIS's own sorting macro is under the LGPL. Keep its header out, and sort by Shell's method. */
#define _GK_MKSORT_H_
#define GK_MKQSORT(type, base, count, less)                             \
  for (size_t gap_ = (count); gap_ > 1;) {                              \
    gap_ = gap_ < 5 ? 1 : (gap_ * 5 / 11) | 1;                          \
    for (size_t next_ = gap_; next_ < (size_t)(count); next_++) {       \
      type held_ = (base)[next_], *hold_ = &held_, *at_ = (base) + next_; \
      while (at_ >= (base) + gap_ && less(hold_, (at_ - gap_))) {       \
        *at_ = *(at_ - gap_);                                           \
        at_ -= gap_;                                                    \
      }                                                                 \
      *at_ = held_;                                                     \
    }                                                                   \
  }
