#include "hooks.h"

static _Thread_local bool timing, interrupted;
int (*interrupt_hook)(void);

bool set_timing(bool on) {
  bool earlier = timing;
  timing = on;
  return earlier;
}

bool galahad_timing(void) { return timing; }

double wall_seconds(void), processor_seconds(void); /* in entry_points.f90 */

/* Reading the processor's time is a system call, and reading the wall clock is not. So within a
   millisecond of a reading, go by the wall clock, and never let that make time run backwards. */
float galahad_cpu_time(void) {
  static const double INTERVAL = 1e-3;
  static _Thread_local double read_at = -1, reading, reported;
  const double now = wall_seconds();
  if (!(read_at <= now && now < read_at + INTERVAL)) reading = processor_seconds(), read_at = now;
  const double time = reading + (now - read_at);
  if (time > reported || time < reported - INTERVAL) reported = time; /* a fork resets the time */
  return (float)reported;
}

bool galahad_interrupted(void) {
  if (!interrupted && interrupt_hook && interrupt_hook()) interrupted = true;
  return interrupted;
}

bool take_interrupt(void) {
  bool earlier = interrupted;
  interrupted = false;
  return earlier;
}
