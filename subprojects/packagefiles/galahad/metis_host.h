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
