"""Write a series of related models: one network of depots, with other costs each day.

python make_days.py
acpgnn train train.toml --init shipped --out tuned
acpgnn solve today.mps --checkpoint tuned/policy.safetensors --time-limit 10
"""

from pathlib import Path

import numpy as np

import acpgnn

base, rng = acpgnn.generate("facility", size=300), np.random.default_rng(0)
Path("past").mkdir(exist_ok=True)
for name in [*(f"past/day{number}" for number in range(1, 7)), "today"]:
    day = acpgnn.Problem(
        base.cost * rng.uniform(0.8, 1.2, base.num_columns),
        base.matrix,
        base.row_lower,
        base.row_upper,
        upper=base.upper,
        integrality=base.integrality,
    )
    acpgnn.write(day, f"{name}.mps")
