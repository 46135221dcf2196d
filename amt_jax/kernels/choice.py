"""Picks a kernel by the platform that a program is compiled for, which need not be the one compiling it."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeVar

import jax

from amt_jax.host import tricks

Forms = Literal["plain", "cpu", "gpu", "tpu"]
Result = TypeVar("Result")

_settled = contextvars.ContextVar[Forms | None]("forms", default=None)


def by_platform(*inputs: Any, plain: Callable[..., Result], **faster: Callable[..., Result]) -> Result:
    """Calls the form for `cpu`, `gpu` or `tpu` where there is one, and elsewhere the plain one.

    A mesh says which devices the program is for. Without one, every form is traced, and compiling picks.
    """
    if settled := _settled.get() or (_of_the_mesh() if tricks.allowed() else "plain"):
        return faster.get(settled, plain)(*inputs)

    def within(platform: Any, *inputs: Any) -> Result:
        with forms_of(platform):  # so that a choice within this one traces only its own form
            return faster.get(platform, plain)(*inputs)

    named = {"cpu", "tpu"} if "gpu" in faster else {*faster}  # a GPU of any maker is what is left
    branches = {platform: functools.partial(within, platform) for platform in sorted(named)}
    default = functools.partial(within, "gpu") if named == {"cpu", "tpu"} else plain
    return jax.lax.platform_dependent(*inputs, default=default, **branches)


@contextlib.contextmanager
def forms_of(platform: Forms) -> Iterator[None]:
    """What is traced within takes these forms wherever it runs, so that one machine can compare them all."""
    token = _settled.set(platform)
    try:
        yield
    finally:
        _settled.reset(token)


def _of_the_mesh() -> Forms | None:
    if (device := jax.sharding.get_abstract_mesh().abstract_device) is None:
        return None
    kind = device.device_kind.lower()
    return "cpu" if kind == "cpu" else "tpu" if kind.startswith("tpu") else "gpu"
