#!/usr/bin/env bash
# Builds the package in .venv, and runs lint, types and tests. Arguments go to pytest.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

enter_environment .venv
install_checkout build/release --group lint --group test-all
ruff check .
ruff format --check .
cython-lint galahad_trs/_native/*.{pyx,pxd,pxi}
shellcheck --shell=bash ci/*.sh .ci/run
check-jsonschema --builtin-schema github-workflows .github/workflows/*.yml
mypy
python -m mypy.stubtest --mypy-config-file pyproject.toml galahad_trs._core
pytest "$@"
