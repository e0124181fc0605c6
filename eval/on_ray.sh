#!/usr/bin/env bash
# Run an experiment on a Ray cluster; the results are written on this machine.
#   RAY_ADDRESS=head:6379 eval/on_ray.sh paper-large --out runs/paper-large
set -euo pipefail
exec acpgnn eval "$@" --ray="${RAY_ADDRESS:-local}"
