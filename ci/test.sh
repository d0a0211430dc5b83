#!/usr/bin/env bash
# Builds the package in .venv, and runs lint, types and tests. Arguments go to pytest.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

enter_environment .venv
install_groups lint test-all recipes
install_checkout build/release
ruff check .
ruff format --check .
find galahad_trs \( -name '*.pyx' -o -name '*.pxd' \) -exec cython-lint {} +
shellcheck --shell=bash ci/*.sh .ci/run
check-jsonschema --builtin-schema github-workflows .github/workflows/*.yml
mypy
find galahad_trs -name '*.pyi' ! -name _build.pyi | sed 's/\.pyi$//; s|/|.|g' |
  xargs python -m mypy.stubtest --mypy-config-file pyproject.toml \
    --allowlist ci/stubtest-allowlist.txt
pytest "$@"
