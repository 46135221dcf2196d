"""Automatic music transcription in JAX: audio in, notes out.

These names are the whole public API, with those of `amt_jax.configs`. Each loads what it needs on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from amt_jax import configs
    from amt_jax.errors import InputError
    from amt_jax.evaluation.metrics import score
    from amt_jax.inference.api import listen, load, transcribe
    from amt_jax.notes.notes import Notes
    from amt_jax.notes.reading import read_notes

__all__ = ["InputError", "Notes", "configs", "listen", "load", "read_notes", "score", "transcribe"]

_HOMES = {
    "InputError": "errors",
    "Notes": "notes.notes",
    "listen": "inference.api",
    "load": "inference.api",
    "read_notes": "notes.reading",
    "score": "evaluation.metrics",
    "transcribe": "inference.api",
}


def __getattr__(name: str) -> Any:
    if name == "configs":
        return importlib.import_module("amt_jax.configs")
    if name not in _HOMES:
        raise AttributeError(f"module 'amt_jax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"amt_jax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
