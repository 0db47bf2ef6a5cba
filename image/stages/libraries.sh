#!/bin/bash
# libraries.sh OUT PACKAGES REQUIREMENT...: arm64 wheels, installed and compiled in OUT/site-packages.
set -euo pipefail
out=$1 packages=$2
shift 2

# pip matches these tags exactly, and Debian 13's glibc is 2.41.
"$PYTHON" -m pip install --quiet --no-compile --ignore-installed --no-warn-conflicts --only-binary :all: \
    --python-version 3.13 --platform=manylinux{2014,_2_{17..41}}_aarch64 --target "$out/site-packages" "$@"
rm -rf "$out/site-packages/bin"
"$(dirname "$0")/compile.sh" "$packages" "$out/site-packages"
