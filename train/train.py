"""`acpgnn train`, as a script for torchrun.

torchrun --standalone --nproc-per-node 2 train/train.py two-gpus --out runs/policy
"""

import sys

from acpgnn.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
