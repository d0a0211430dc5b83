#!/usr/bin/env bash
# Builds the manual as a site, in build/site. Any warning is an error.
# shellcheck source=ci/common.sh
source "$(dirname "$0")/common.sh"

enter_environment .venv
install_groups docs
install_checkout build/release
sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site
cp build/site/{README,index}.html
echo "The site starts at build/site/index.html"
