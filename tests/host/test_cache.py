import os

import pytest
from jax._src.compilation_cache import compress_executable

from amt_jax.host import cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "amt-jax"


def test_another_users_file_or_folder_is_not_read(folder, monkeypatch, caplog):
    cache.write("key", b"code")
    assert cache.read("key") == b"code" and folder.stat().st_mode & 0o077 == 0
    monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    assert cache.read("key") is None and cache.folder_for_jax() is None and "another user's" in caplog.text


def test_the_programs_used_longest_ago_go_first(folder, monkeypatch):
    monkeypatch.setitem(cache._MOST_BYTES, "programs", 2_500)
    for age, key in enumerate("ab"):
        cache.write(key, bytes(1_000))
        os.utime(cache._path(key), (age, age))
    assert cache.read("a")
    cache.write("c", bytes(1_000))
    assert [key for key in "abc" if cache.read(key)] == ["a", "c"]


@pytest.mark.every_version
def test_a_cut_or_changed_file_leaves_jaxs_cache_which_is_bounded(folder, monkeypatch):
    folder.mkdir()
    packed = compress_executable(os.urandom(1_000))
    for name, data in (("whole", packed), ("cut", packed[:500]), ("changed", packed)):
        (folder / f"{name}-cache").write_bytes(data)
    cache.folder_for_jax()
    (folder / "changed-cache").write_bytes(compress_executable(b"other"))
    assert [path.name for path in cache.folder_for_jax().glob("*-cache")] == ["whole-cache"]
    monkeypatch.setitem(cache._MOST_BYTES, "jax", 1_500)
    (folder / "new-cache").write_bytes(packed)
    assert len(list(cache.folder_for_jax().glob("*-cache"))) == 1
