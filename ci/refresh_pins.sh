#!/usr/bin/env bash
# Rewrites ci/constraints.txt with the newest version of each package, for every Python and platform.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

enter_environment build/pins-venv
pip install -q --upgrade uv
mapfile -t groups < <(from_pyproject '["dependency-groups"]')
oldest_python="$(sed -n 's/^requires-python = ">=\(.*\)"/\1/p' pyproject.toml)"
{ build_requirements && echo pip; } |
  uv pip compile - pyproject.toml --all-extras "${groups[@]/#/--group=}" --universal --upgrade \
    --python-version "$oldest_python" --no-header --no-annotate --quiet --output-file "$pins"
