import mmap
import platform
import subprocess
import sys

import pytest

PROGRAM = """
from amt_jax.host.allocator import _resident_pages, release_holes, tune_allocator
tune_allocator()
release_holes()
start = _resident_pages()
buffer = b"x" * 200_000_000
del buffer
kept = _resident_pages()
release_holes()
print(kept - start, _resident_pages() - start)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is tuned")
def test_a_freed_buffer_is_kept_until_holes_are_released():
    kept, left = map(int, subprocess.check_output([sys.executable, "-c", PROGRAM]).split())
    assert kept * mmap.PAGESIZE > 190e6 and left * mmap.PAGESIZE < 10e6
