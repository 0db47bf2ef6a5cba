#!/usr/bin/env bash
# Installs Doorward outside the checkout, without its extras, and runs the command there as a user would.
# With no argument it installs a wheel; with `git`, the last commit by its URL.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

if [ "${1:-}" = git ]; then
    source="git+file://$PWD"
else
    .venv/bin/python -m build --outdir "$scratch" . >"$scratch/build.log" 2>&1 || { cat "$scratch/build.log"; exit 1; }
    source=$(echo "$scratch"/*.whl)
fi
"${PYTHON:-.venv/bin/python}" -m venv "$scratch/venv"
"$scratch/venv/bin/pip" install --quiet --no-compile --constraint constraints.txt "$source"
DOORWARD_UNDER_TEST="$scratch/venv/bin/doorward" .venv/bin/pytest --quiet tests/scenarios/test_as_installed.py
