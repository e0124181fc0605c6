"""The machine's GPUs, found without loading torch."""

import os
import re
import subprocess

VISIBLE = "CUDA_VISIBLE_DEVICES"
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
