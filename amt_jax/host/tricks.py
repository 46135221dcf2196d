"""Says when the speed tricks that were timed on CPUs are used. `AMT_PLAIN=1` turns them all off."""

import contextlib
import os
from collections.abc import Iterator

_fast_kernels = _packed_draws = True


def allowed() -> bool:
    return os.environ.get("AMT_PLAIN", "0") in ("", "0")


def fast_kernels() -> bool:
    """Whether layers and inference take their CPU forms, which give the same results."""
    return _fast_kernels and _on_cpu()


def packed_draws() -> bool:
    """Whether dropout shares a random word between frames, which drops other units than the plain form."""
    return _packed_draws and _on_cpu()


@contextlib.contextmanager
def plain(same_draws: bool = False) -> Iterator[None]:
    """Traces what an accelerator would run, even for a CPU."""
    global _fast_kernels, _packed_draws
    _fast_kernels, _packed_draws = False, same_draws
    try:
        yield
    finally:
        _fast_kernels = _packed_draws = True


def _on_cpu() -> bool:
    import jax

    return allowed() and jax.default_backend() == "cpu"
