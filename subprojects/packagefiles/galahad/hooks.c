#include "hooks.h"

static _Thread_local bool timing;
int (*interrupt_hook)(void);

bool set_timing(bool on) {
  bool earlier = timing;
  timing = on;
  return earlier;
}

bool galahad_timing(void) { return timing; }

bool galahad_interrupted(void) { return interrupt_hook && interrupt_hook(); }
