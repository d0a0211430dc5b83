#!/usr/bin/env bash
# Rebuilds what an edit has changed, and runs the tests. Arguments go to pytest.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

if [ -e build/edit-venv/ready ]; then
  PATH="$PWD/build/edit-venv/bin:$PATH" # an editable install rebuilds itself when it is imported
else
  enter_environment build/edit-venv
  install_groups test
  install_checkout build/edit --editable
  touch build/edit-venv/ready
fi
ninja -C build/edit --quiet
pytest "$@"
