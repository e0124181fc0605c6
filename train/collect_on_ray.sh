#!/usr/bin/env bash
# Label a training config's instances on a Ray cluster; the dataset is written on this machine.
#   RAY_ADDRESS=head:6379 train/collect_on_ray.sh two-gpus --out runs/policy
set -euo pipefail
exec acpgnn train "$@" --collect-only --ray="${RAY_ADDRESS:-local}"
