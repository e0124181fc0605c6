"""The machine's GPUs, found without loading torch."""

import os
import re
import subprocess
from typing import Literal

VISIBLE = "CUDA_VISIBLE_DEVICES"
# Estimates, not measured on a GPU. The LP reads the matrix thousands of times, the network fewer.
_LEAST_NONZEROS = {"lp": 200_000, "network": 1_000_000}
_LISTING_SECONDS = 10.0  # a broken driver can hang nvidia-smi


def visible_gpus() -> list[str]:
    """As CUDA_VISIBLE_DEVICES would name them."""
    if VISIBLE in os.environ:  # Slurm and Ray hand GPUs out this way
        names = (name.strip() for name in os.environ[VISIBLE].split(","))
        return [name for name in names if re.fullmatch(r"\d+|(GPU|MIG)-\S+", name)]
    try:
        listing = subprocess.run(
            ["nvidia-smi", "-L"], capture_output=True, text=True, timeout=_LISTING_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return []
    return re.findall(r"^GPU (\d+):", listing.stdout, re.MULTILINE)


def repays_a_gpu(work: Literal["lp", "network"], nonzeros: int) -> bool:
    """Whether a model is large enough to make up for loading torch and CUDA."""
    return nonzeros >= _LEAST_NONZEROS[work]
