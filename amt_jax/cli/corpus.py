"""For large corpora: a file that lists the inputs, a shard of them, and a list of those that failed."""

import argparse
import codecs
import os
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from amt_jax.errors import InputError
from amt_jax.host.files import write_bytes

FAILED_HEADING = "# amt-jax could not transcribe these"

T = TypeVar("T")


class Shard(NamedTuple):
    number: int  # from 1
    of: int

    def share(self, items: Sequence[T]) -> Sequence[T]:
        return items[len(items) * (self.number - 1) // self.of : len(items) * self.number // self.of]

    def own(self, path: Path) -> Path:
        """A file's name for this shard, so that all can be given the same."""
        return path.parent / f"{path.stem}.{self.number}-of-{self.of}{path.suffix}"


def parse_shard(text: str) -> Shard:
    if not (parts := re.fullmatch(r"(\d+)/(\d+)", text)) or not 1 <= int(parts[1]) <= int(parts[2]):
        raise argparse.ArgumentTypeError(f"{text} is no shard; give I/N with I from 1 to N, such as 2/8")
    return Shard(int(parts[1]), int(parts[2]))


def read_list(path: Path) -> list[str]:
    """A path on each line, exactly as written."""
    data = sys.stdin.buffer.read() if path == Path("-") else path.read_bytes()
    if b"\0" in data:
        raise InputError(f"{path}: it is no list; give a text file in UTF-8, with a path on each line")
    lines = map(os.fsdecode, data.removeprefix(codecs.BOM_UTF8).splitlines())
    return [line for line in lines if line.strip() and line != FAILED_HEADING]


def write_failed(path: Path, sources: Iterable[str]) -> None:
    write_bytes(path, b"".join(os.fsencode(line) + b"\n" for line in (FAILED_HEADING, *sources)))
