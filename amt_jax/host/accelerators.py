"""The accelerators that this machine has, whether or not JAX can use them."""

import os
import socket
from pathlib import Path

import jax

from amt_jax.errors import InputError
from amt_jax.host import processes

_GOOGLE, _TPU_CHIPS = 0x1AE0, (0x27, 0x5E, 0x62, 0x63, 0x6F, 0x76)  # PCI numbers, of v3 to 7x
# WSL has no such devices, and the same /dev/dxg for a GPU of any make.
_NVIDIA = ("/dev/nvidia0", "/dev/nvidiactl", "/usr/lib/wsl/lib/nvidia-smi")


def has_tpu() -> bool:
    def number(card: Path, name: str) -> int:
        return int((card / name).read_text(), 16)

    cards = Path("/sys/bus/pci/devices").glob("*")
    return any(number(card, "vendor") == _GOOGLE and number(card, "device") in _TPU_CHIPS for card in cards)


def unused() -> str | None:
    """A message with the cure if the machine has an accelerator that JAX does not use, or else None."""
    if jax.default_backend() != "cpu":
        return None
    if has_tpu():
        kind, extra = "a TPU", "'amt-jax[tpu]'"
    elif any(map(os.path.exists, _NVIDIA)) and os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1"):
        kind, extra = "an NVIDIA GPU", "'amt-jax[cuda13]' ('amt-jax[cuda12]' for a driver before 580)"
    else:
        return None
    return f"{socket.gethostname()} has {kind}, and JAX uses the CPU; install {extra}"


def refuse_unused() -> None:
    """Every process must call it before it trains."""

    def check() -> None:
        if not (jax.config.values["jax_platforms"] or "").startswith("cpu") and (fault := unused()):
            raise InputError(f"{fault}, or set JAX_PLATFORMS=cpu to train on the CPU")

    processes.gather(check)
