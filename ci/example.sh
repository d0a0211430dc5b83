#!/usr/bin/env bash
# Builds the package in .venv, and solves a dense and a sparse problem.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

enter_environment .venv
install_checkout build/release
python examples/quick_start.py
