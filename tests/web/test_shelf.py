import json
import os
import uuid
from pathlib import Path

import pytest

from amt_jax import InputError
from amt_jax.audio.inputs import as_file
from amt_jax.web.shelf import Shelf


def kept(shelf, **work):
    shelf.waiting.add(as_file(b"sound"), key := str(uuid.uuid4()))
    shelf.write(key, {"work": {"format_version": 1, "name": "a.wav"} | work, "heard": {}})
    return key


def test_it_is_private_even_if_its_folder_was_not(tmp_path):
    tmp_path.chmod(0o755)
    key = kept(shelf := Shelf(tmp_path))
    assert tmp_path.stat().st_mode & 0o077 == 0 and Path(shelf.sound(key).path).read_bytes() == b"sound"


def test_another_users_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    with pytest.raises(PermissionError, match="another user's"):
        Shelf(tmp_path)


def test_only_recordings_with_no_work_in_them_make_room(tmp_path):
    shelf, keys = Shelf(tmp_path), []
    for time, is_precious in enumerate([True, *[False] * 7]):
        keys.append(kept(shelf, isPrecious=is_precious))
        os.utime(tmp_path / keys[-1] / "work.json", (time, time))
    assert [entry["id"] for entry in shelf.listing()] == [*keys[:2:-1], keys[0]]


def test_a_newer_or_damaged_work_is_refused_and_left_alone(tmp_path):
    newer, damaged = kept(shelf := Shelf(tmp_path)), kept(shelf)
    (tmp_path / newer / "work.json").write_text(
        json.dumps({"format_version": 2, "name": "", "isPrecious": False})
    )
    (tmp_path / damaged / "work.json").write_text("{")
    for _ in range(6):
        kept(shelf, isPrecious=False)
    for key, cause in ((newer, "version 2.*upgrade"), (damaged, "damaged")):
        with pytest.raises(InputError, match=cause):
            shelf.read(key)
        with pytest.raises(InputError, match=cause):
            shelf.write(key, {"work": {"format_version": 1, "name": ""}})
