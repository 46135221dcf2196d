"""Rehearsals of a cluster against real programs, each in a network that holds only loopback."""

import contextlib
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import bucket_server
import jax
import pytest
from toys import finish, one_device_flags, require

UNSHARE = ("unshare", "--net", "--uts")
PORT = 9023


class Network:
    """A host named localhost with no way out. Closing it ends every process in it."""

    def __init__(self):
        self.environment = {
            **os.environ,
            "PATH": os.environ["PATH"] + ":/usr/sbin",
            "XLA_FLAGS": one_device_flags(),
            "JAX_COMPILATION_CACHE_DIR": jax.config.jax_compilation_cache_dir,
        }
        self.require("unshare", "nsenter", "ip")
        require(
            subprocess.run([*UNSHARE, "true"], capture_output=True).returncode == 0, "root, for `unshare`"
        )
        # Slurm's resolver wants an address beside 127.0.0.1.
        script = (
            "hostname localhost && ip link set lo up && ip addr add 127.0.0.2/8 dev lo && echo up && exec cat"
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._holder = subprocess.Popen([*UNSHARE, "sh", "-c", script], env=self.environment, **pipes)
        assert self._holder.stdout.readline() == b"up\n"

    def require(self, *programs):
        for program in programs:
            require(self.which(program), program)

    def which(self, program):
        return shutil.which(program, path=self.environment["PATH"])

    def start(self, *command, environment=(), **options):
        enter = ["nsenter", f"--target={self._holder.pid}", "--net", "--uts"]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
        variables = {**self.environment, **dict(environment)}
        return subprocess.Popen([*enter, *map(str, command)], env=variables, **options)

    def run(self, *command, status=0, **options):
        return finish(self.start(*command, **options), status)

    def close(self):
        inside = os.readlink(f"/proc/{self._holder.pid}/ns/net")
        assert inside != os.readlink("/proc/self/ns/net")
        for link in Path("/proc").glob("[0-9]*/ns/net"):
            with contextlib.suppress(OSError):
                if os.readlink(link) == inside:
                    os.kill(int(link.parts[2]), signal.SIGKILL)
        self._holder.wait()


@pytest.fixture(scope="module")
def network(common):
    with contextlib.closing(Network()) as network:
        yield network


@pytest.fixture(scope="module")
def bucket(network):
    """Starts the emulator. Gives a function that reads an object, or gives "" where there is none."""
    for module in ("gcp_storage_emulator", "gcsfs"):
        require(importlib.util.find_spec(module), f"{module}, from amt-jax[rehearsals]")
    network.require("curl")
    server = network.start(sys.executable, bucket_server.__file__, PORT, stderr=None)
    assert server.stdout.readline() == "ready\n"
    network.environment.update(bucket_server.client_environment(PORT))

    def read(path):
        url = path.replace("gs://", f"http://127.0.0.1:{PORT}/")
        return network.start("curl", "--silent", "--fail", "--noproxy", "*", url).communicate()[0]

    return read
