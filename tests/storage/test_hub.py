"""The real `huggingface_hub`, against a stand-in for the Hub on this machine."""

import hashlib
import http.server
import pickle
import sys
import threading
from unittest import mock

import numpy as np
import pytest
from toys import require_module

from amt_jax import InputError
from amt_jax.storage.stored import BUNDLED, read_config, read_tensors


class Code:
    def __reduce__(self):
        return pytest.fail, ("a model's code was run",)


FILES = {
    "/ada/amt/resolve/main/small/light.safetensors": BUNDLED["light"].read_bytes(),
    "/ada/amt/resolve/v1/small/light.safetensors": BUNDLED["live"].read_bytes(),
    "/ada/amt/resolve/main/model.pt": pickle.dumps(Code()),
}


class Hub(http.server.BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.asked.append((self.command, self.path))
        self.data = FILES.get(self.path, b"") if self.server.works else b""
        self.send_response(200 if self.data else 404 if self.server.works else 400)
        self.send_header("X-Repo-Commit", ("1" if "/main/" in self.path else "2") * 40)
        self.send_header("ETag", f'"{hashlib.sha256(self.data).hexdigest()}"')
        self.send_header("Content-Length", str(len(self.data)))
        if self.server.works and not self.data:
            self.send_header("X-Error-Code", "EntryNotFound")
        self.end_headers()

    def do_GET(self):
        self.do_HEAD()
        self.wfile.write(self.data)

    def log_message(self, *_):
        pass


def forget_the_client():
    """It reads its environment as it is imported."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "huggingface_hub"]:
        del sys.modules[name]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address, home = f"http://127.0.0.1:{server.server_port}", str(tmp_path_factory.mktemp("hub"))
        environment = {"HF_ENDPOINT": address, "HF_HOME": home, "HF_HUB_DISABLE_TELEMETRY": "1"}
        with mock.patch.dict("os.environ", environment, clear=True):
            forget_the_client()
            require_module("huggingface_hub")
            assert address == require_module("huggingface_hub.constants").ENDPOINT
        with mock.patch.dict("os.environ", no_proxy="127.0.0.1", HF_TOKEN=""):
            yield server
        forget_the_client()
        server.shutdown()


@pytest.fixture
def hub(server):
    server.asked, server.works = [], True
    return server


def test_a_model_is_fetched_once_and_then_needs_no_hub(cli, hub, tmp_path):
    model = "hf://ada/amt/small/light.safetensors"
    assert cli("export", model, "-o", tmp_path / "copy.safetensors").status == 0
    np.testing.assert_equal(read_tensors(tmp_path / "copy.safetensors"), read_tensors("light"))
    assert read_config(model) == read_config("light")
    hub.works = False
    assert read_config(model) == read_config("light")
    assert [path for verb, path in hub.asked if verb == "GET"] == [next(iter(FILES))]


def test_a_revision_follows_the_repository(hub):
    assert read_config("hf://ada/amt@v1/small/light.safetensors") == read_config("live")


def test_a_pickle_is_never_loaded(hub):
    for read in (read_config, read_tensors):
        with pytest.raises(InputError, match=r"hf://ada/amt/model\.pt: .*no amt-jax model"):
            read("hf://ada/amt/model.pt")


def test_mistakes_get_one_line(cli, hub, tmp_path):
    def export(model):
        return cli("export", model, "-o", tmp_path / "a.safetensors")

    assert export("hf://ada/amt").refused(2, "hf://OWNER/REPO/FILE")
    assert export("hf://ada/amt/other").refused(1, "hf://ada/amt/other", "404")
    hub.works = False
    assert export("hf://ada/amt/never").refused(1, "hf://ada/amt/never", "network")
    with mock.patch.dict("sys.modules", huggingface_hub=None):
        assert export("hf://ada/amt/other").refused(1, "amt-jax[hub]")
    assert not list(tmp_path.iterdir())
