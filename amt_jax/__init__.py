"""Automatic music transcription in JAX: audio in, notes out.

These names are the whole public API, with those of `amt_jax.configs` and `amt_jax.research`.
Each loads what it needs on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from amt_jax import configs, research
    from amt_jax.errors import InputError
    from amt_jax.evaluation.metrics import score
    from amt_jax.inference.api import listen, load, transcribe
    from amt_jax.notation.api import notate
    from amt_jax.notefiles.reading import read_notes
    from amt_jax.notes.notes import Notes
    from amt_jax.notes.parts import Part

__all__ = [
    "InputError",
    "Notes",
    "Part",
    "configs",
    "listen",
    "load",
    "notate",
    "read_notes",
    "research",
    "score",
    "transcribe",
]

_HOMES = {
    "InputError": "errors",
    "Notes": "notes.notes",
    "Part": "notes.parts",
    "listen": "inference.api",
    "load": "inference.api",
    "notate": "notation.api",
    "read_notes": "notefiles.reading",
    "score": "evaluation.metrics",
    "transcribe": "inference.api",
}


def __getattr__(name: str) -> Any:
    if name in ("configs", "research"):
        return importlib.import_module(f"amt_jax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'amt_jax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"amt_jax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
