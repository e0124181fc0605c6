"""The configs and the checkpoint that ship with the package, found by name."""

from pathlib import Path

from acpgnn.errors import InputError

_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent

CONFIGS = _ROOT / "configs"
DEFAULT_CHECKPOINT = _ROOT / "checkpoints" / "policy.safetensors"


def find_config(name: str, kind: str) -> Path:
    """A file of that name, or else the shipped `eval` or `train` config."""
    shipped = {path.stem: path for path in sorted((CONFIGS / kind).glob("*.toml"))}
    if Path(name).is_file():
        return Path(name)
    if name in shipped:
        return shipped[name]
    raise InputError(f"there is no config file {name!r}; the shipped ones: {', '.join(shipped)}")
