"""Signals end a command quietly, and leave no copy of a recording."""

import contextlib
import http.client
import os
import signal
import subprocess
import sys
import uuid
from urllib.parse import urlsplit

import pytest
from toys import finish, start, wait_until

COPYING = """
import signal, sys
from amt_jax.audio.inputs import as_file
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # which nohup would have ignored
{}
as_file(sys.stdin.buffer)
"""


def copies(folder):
    return list(folder.glob("amt-jax-*"))


@contextlib.contextmanager
def copying(folder, first=""):
    """A process that is reading a pipe, as `transcribe -` does."""
    command, environment = (
        [sys.executable, "-c", COPYING.format(first)],
        {**os.environ, "TMPDIR": str(folder)},
    )
    with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE) as process:
        wait_until(lambda: copies(folder), process)
        process.stdin.write(bytes(2**20))  # more than a pipe holds, so the reading has begun
        yield process
        process.wait()
    assert not copies(folder)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_removes_the_copy_of_a_pipe(tmp_path, number):
    with copying(tmp_path) as process:
        process.send_signal(number)
    assert process.returncode == -number


def test_a_programs_own_handler_stays(tmp_path):
    with copying(tmp_path, "signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))") as process:
        process.terminate()
    assert process.returncode == 7


def test_the_handlers_go_with_the_last_copy_and_need_no_sighup():
    program = """
import signal
del signal.SIGHUP
from amt_jax.audio.inputs import as_file
copy = as_file(b"sound")
assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
del copy
assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 0), (signal.SIGTERM, -signal.SIGTERM)])
def test_the_server_ends_quietly_during_an_upload_and_a_run(song, tmp_path, number, status):
    server = start("serve", "--port=0", "--no-browser", "--no-keep", TMPDIR=str(tmp_path))
    place = urlsplit(server.stdout.readline().strip())
    work = f"{place.path}api/works/{uuid.uuid4()}"
    with contextlib.ExitStack() as stack:
        for missing in (1, 0):
            connection = stack.enter_context(contextlib.closing(http.client.HTTPConnection(place.netloc)))
            length = {"Content-Length": str(song.stat().st_size + missing)}
            connection.request("PUT", f"{work}/sound", song.read_bytes(), length)
        connection.getresponse().read()
        connection.request("POST", f"{work}/transcriptions?model=piano")
        assert connection.getresponse().status == 200 and copies(tmp_path)
        server.send_signal(number)
        assert finish(server, status) == ("", "")
    assert not copies(tmp_path)


def test_the_browser_is_given_a_private_file_and_not_the_secret(tmp_path):
    (home := tmp_path / "home").mkdir()
    (browser := tmp_path / "browser").write_text(
        f'#!/bin/sh\necho "$@" > {tmp_path}/a; mv {tmp_path}/a {tmp_path}/given'
    )
    browser.chmod(0o755)
    server = start("serve", "--port=0", BROWSER=str(browser), HOME=str(home), XDG_DATA_HOME="")
    try:
        address = server.stdout.readline().strip()
        wait_until((tmp_path / "given").exists, server)
        (file,) = copies(home)
        assert (tmp_path / "given").read_text().strip() == file.as_uri()
        assert file.stat().st_mode & 0o077 == 0 and address in file.read_text()
        assert (home / ".local/share/amt-jax/work").stat().st_mode & 0o077 == 0
        assert len(urlsplit(address).path.strip("/")) == 32
    finally:
        server.terminate()
    finish(server, -signal.SIGTERM)
    assert not copies(home)
