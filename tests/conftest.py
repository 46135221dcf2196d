import os
import shutil
import sys
import sysconfig
from importlib import metadata
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import filelock
import pytest

from amt_jax.host.allocator import tune_allocator

# Set before JAX loads, and inherited by the processes that tests start.
os.environ["JAX_PLATFORMS"] = "cpu"
# Tests mostly compile, and the older emitters do that faster. XLA aborts on a flag that it no longer has.
os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=4 --xla_backend_optimization_level=0"
if metadata.version("jaxlib").startswith("0.10."):
    os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"
os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
for variable in [name for name in os.environ if name.startswith(("AMT_", "SLURM_"))]:
    del os.environ[variable]  # so that no test looks for a cluster
tune_allocator()

SLOW_FIXTURES = {"network", "speakers", "tab", "firefox"}  # a cluster, a sound server, and the browsers


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail whatever skips, as CI does")


def pytest_configure(config):
    """`pytest` leaves out the slow tests, unless it is given a path or `-m`."""
    if not config.option.markexpr and config.args_source != config.ArgsSource.ARGS:
        config.option.markexpr = "not slow"


def pytest_itemcollected(item):
    if SLOW_FIXTURES.intersection(item.fixturenames):
        item.add_marker(pytest.mark.slow)


def failed_if_skipped(report, config):
    if report.skipped and config.getoption("--no-skips"):
        reason = vars(report).pop("wasxfail", None) or report.longrepr
        report.outcome, report.longrepr = "failed", f"--no-skips: {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    return failed_if_skipped((yield), item.config)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report(collector):
    return failed_if_skipped((yield), collector.config)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def refused(self, status, *words):
        """Whether the command failed with one line that holds all the words."""
        errors = [line for line in self.err.splitlines() if line.startswith("error: ")]
        return self.status == status and len(errors) == 1 and all(word in errors[0] for word in words)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference outputs beside the checkout; skips the test without it."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the real data beside the checkout")
    return folder


@pytest.fixture(scope="session", autouse=True)
def common(tmp_path_factory, pytestconfig):
    """A folder that all workers share, for the smoke data. Compiled code is kept until `--cache-clear`."""
    base = tmp_path_factory.getbasetemp()
    folder = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.update(TFDS_DATA_DIR=str(folder / "data"), XDG_CACHE_HOME=str(pytestconfig.cache.mkdir("xdg")))
    from amt_jax.host import startup

    startup.start(cluster=False)
    return folder


@pytest.fixture(scope="session", autouse=True)
def no_storage_client():
    """Making one asks outside hosts for credentials. `rehearsals/` does that only in a closed network."""
    with mock.patch("amt_jax.host.buckets._client", lambda: pytest.fail("a storage client was made")):
        yield


@pytest.fixture(scope="module")
def one_device():
    """Spares a module's short recordings from being padded to a chunk for each of the four devices."""
    import jax

    with mock.patch("jax.local_devices", return_value=jax.local_devices()[:1]):
        yield


@pytest.fixture
def cli(capsys):
    from amt_jax.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        return Outcome(main([str(argument) for argument in arguments]), *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def trained(common):
    """Gives the workdir of a config at `smoke`, with FSDP. It is shared, so change only a copy."""
    from amt_jax.cli.main import main

    def workdir(name):
        folder = common / f"trained-{name}"
        with filelock.FileLock(f"{folder}.lock"):
            if not (folder / "best").exists():
                assert (
                    main(["train", f"--config={name}:smoke", f"--workdir={folder}", "--config.mesh.fsdp=2"])
                    == 0
                )
        return folder

    return workdir


@pytest.fixture(scope="session")
def music():
    """Six seconds of the demo piece: its notes, and its audio at 16 kHz."""
    from amt_jax.synthesis.demo_piece import demo_piece
    from amt_jax.synthesis.instruments import default_instrument

    notes = demo_piece()[:32]
    return notes, default_instrument().render(notes, 16_000)


@pytest.fixture
def song(tmp_path, music):
    from amt_jax.audio.encode import write_wav

    write_wav(tmp_path / "song.wav", music[1], 16_000)
    return tmp_path / "song.wav"


@pytest.fixture
def speakers(tmp_path_factory):
    """A virtual sound card's environment. Its microphone hears its speakers."""
    from toys import require, running

    require(shutil.which("pulseaudio"), "pulseaudio")
    home = tmp_path_factory.mktemp("pulse")
    modules = ["module-null-sink", "module-remap-source master=null.monitor"]
    modules += [f"module-native-protocol-unix auth-anonymous=1 socket={home}/socket"]
    command = ["pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no", "--realtime=no"]
    environment = {"HOME": str(home), "XDG_RUNTIME_DIR": str(home), "PULSE_SERVER": f"unix:{home}/socket"}
    with running([*command, *(f"--load={x}" for x in modules)], environment, (home / "socket").exists):
        yield environment


@pytest.fixture
def own_components():
    """Forgets the components that a test registers."""
    from amt_jax import registry

    before = {
        kind: dict(registry.components(kind)) for kind in ("model", "frontend", "codec", "method", "dataset")
    }
    with mock.patch.dict(registry._imported):
        yield
    for kind, parts in before.items():
        for name in registry.components(kind).keys() - parts.keys():
            del registry.components(kind)[name]
    for name in [name for name in sys.modules if name.startswith("amt_jax_file_")]:
        del sys.modules[name]
