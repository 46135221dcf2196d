"""Memory for XLA's CPU backend, which takes each step's buffers from `malloc` and frees them again."""

import ctypes
import importlib.util
import mmap
import os
import sys
from pathlib import Path

from amt_jax.host import tricks

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8
_tuned: ctypes.CDLL | None = None
_needed_pages = 0  # resident after the last release


def tune_allocator() -> None:
    """Has glibc keep freed blocks in one heap of huge pages. Otherwise every step faults its buffers in anew
    and misses the TLB throughout, which can take more time than the arithmetic.

    It must come before JAX is imported, since a thread keeps the heap that it began with.
    """
    global _tuned
    if "jax" in sys.modules or not (tricks.allowed() and _on_cpu()):
        return
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        return
    import resource

    _tuned = libc
    for option, value in ((_M_MMAP_MAX, 0), (_M_TRIM_THRESHOLD, -1), (_M_ARENA_MAX, 1)):
        libc.mallopt(option, value)
    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        return
    # The huge-page advice remains after the block is freed, and untouched pages cost nothing.
    size = os.sysconf("SC_PHYS_PAGES") // 2 * mmap.PAGESIZE
    libc.malloc.restype = ctypes.c_void_p
    if block := libc.malloc(ctypes.c_size_t(size)):
        libc.madvise(
            ctypes.c_void_p(block - block % mmap.PAGESIZE), ctypes.c_size_t(size), mmap.MADV_HUGEPAGE
        )
        libc.malloc(ctypes.c_size_t(2**24))  # a fence, since some libraries have the heap's free end trimmed
        libc.free(ctypes.c_void_p(block))


def release_holes() -> None:
    """Returns free memory to the system. Small blocks fragment the heap, which adds up in a long run.

    Call it while a step runs. Releasing slows the next step, so it waits until memory has grown by half.
    """
    global _needed_pages
    if _tuned and _resident_pages() > 1.5 * _needed_pages:
        _tuned.malloc_trim(0)
        _needed_pages = _resident_pages()


def _resident_pages() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1])


def _on_cpu() -> bool:
    plugins = any(importlib.util.find_spec(name) for name in ("jax_plugins", "libtpu"))
    return os.environ.get("JAX_PLATFORMS") == "cpu" or not plugins
