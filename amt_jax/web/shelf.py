"""The user's work on disk: for each recording a folder with its sound, its notes and their corrections.

A browser's own storage belongs to a port, which may change, and which another user may take.
"""

import contextlib
import json
import os
import shutil
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from amt_jax.audio.inputs import AudioFile
from amt_jax.errors import InputError, UsageError
from amt_jax.host.files import atomic_path, write_text
from amt_jax.web.recent import Forgotten, Recent

VERSION = 1
# The page says what they hold. `work` comes last, since it vouches for the others.
_DOCUMENTS = ("heard", "reference", "work")
_MOST_UNTOUCHED = 5  # recordings that are kept though nothing in them was corrected
_MOST_WAITING = 4


def usual_folder() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "amt-jax/work"


class Shelf:
    """An upload waits as a temporary file until there is work to keep with it. A key is a UUID."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if hasattr(os, "getuid") and folder.stat().st_uid != os.getuid():
            raise PermissionError(f"{folder} is another user's")
        folder.chmod(0o700)
        self.folder, self._lock = folder, threading.Lock()
        self.waiting = Recent[AudioFile]("recording", _MOST_WAITING)

    def listing(self) -> list[dict[str, Any]]:
        """The latest first."""
        return sorted(self._entries(), key=lambda entry: -entry["time"])

    def _entries(self) -> Iterator[dict[str, Any]]:
        for path in self.folder.glob("*/work.json"):
            with contextlib.suppress(OSError, KeyError, TypeError, ValueError):
                work = json.loads(path.read_bytes())
                yield {
                    "id": path.parent.name,
                    "name": str(work["name"]),
                    "isPrecious": work.get("isPrecious", True) or work["format_version"] != VERSION,
                    "time": path.stat().st_mtime,
                    "bytes": sum(file.stat().st_size for file in path.parent.iterdir()),
                }

    def sound(self, key: str) -> AudioFile:
        if not (self.folder / key / "work.json").exists():
            return self.waiting[key]
        return AudioFile(str(self.folder / key / "sound"), self._work(key)["name"])

    def read(self, key: str) -> dict[str, Any]:
        """It then counts as the latest."""
        documents = {"work": self._work(key)} | {x: self._document(key, x) for x in _DOCUMENTS[:-1]}
        os.utime(self.folder / key / "work.json")
        return documents

    def write(self, key: str, documents: dict[str, Any]) -> dict[str, Any]:
        """Takes `work`, and those others that have changed. Returns where it is kept, and its `revision`.

        If another tab has written since this one read, both are kept: this one's becomes a copy.
        """
        if not isinstance(work := documents.get("work"), dict) or not isinstance(work.get("name"), str):
            raise UsageError("it holds no work of this page's; give a file that Save the work wrote")
        _check_version(work, work["name"])
        with self._lock:
            is_new = not (self.folder / key / "work.json").exists()
            if is_new and "heard" not in documents:
                raise Forgotten("recording")
            if is_new:
                with atomic_path(self.folder / key / "sound") as partial:
                    shutil.copyfile(self.sound(key).path, partial)
            elif work.get("revision") != self._work(key)["revision"]:
                shutil.copytree(self.folder / key, self.folder / (key := str(uuid.uuid4())))
            documents = documents | {"work": work | {"revision": (revision := uuid.uuid4().hex)}}
            for name in _DOCUMENTS:
                if name in documents or is_new:
                    write_text(self.folder / key / f"{name}.json", json.dumps(documents.get(name)))
            if is_new:
                self.waiting.drop(key)
                for entry in [x for x in self.listing() if not x["isPrecious"]][_MOST_UNTOUCHED:]:
                    self.remove(entry["id"])
        return {"id": key, "revision": revision}

    def remove(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            shutil.rmtree(self.folder / key)

    def _work(self, key: str) -> dict[str, Any]:
        _check_version(work := self._document(key, "work"), self.folder / key)
        return work

    def _document(self, key: str, name: str) -> Any:
        try:
            return json.loads((path := self.folder / key / f"{name}.json").read_bytes())
        except FileNotFoundError:
            raise Forgotten("recording") from None
        except ValueError:
            raise InputError(f"{path}: it is damaged; open the recording again") from None


def _check_version(work: dict[str, Any], name: object) -> None:
    if (version := work.get("format_version")) != VERSION:
        raise InputError(f"{name}: its format is version {version}, and {VERSION} is read; upgrade amt-jax")
