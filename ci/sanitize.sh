#!/usr/bin/env bash
# Runs the tests on the debug build (Linux): AddressSanitizer, bounds checks and postconditions.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

enter_environment build/sanitize-venv
install_groups test
FFLAGS="-g -fcheck=bounds" CFLAGS="-g" install_checkout build/sanitize \
  -Csetup-args=-Db_sanitize=address -Csetup-args=-Db_lundef=false -Csetup-args=-Dpostconditions=true

# Python itself is not sanitized, so the runtime must be loaded first; it never frees everything.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
  ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONMALLOC=malloc \
  pytest --capture=sys "$@"
