"""Room on this machine's disks."""

import os
import shutil
from pathlib import Path

from amt_jax.errors import InputError


def cache_folder() -> Path:
    """Where this machine keeps what can be made or fetched again."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "amt-jax"


def free_bytes(folder: Path) -> int:
    return shutil.disk_usage(folder).free


def require_space(folder: Path, needed: float, purpose: str) -> None:
    if needed > (free := free_bytes(folder)):
        raise InputError(
            f"{folder}: {purpose} needs {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free; "
            "free some space, or use a folder on a larger disk"
        )
