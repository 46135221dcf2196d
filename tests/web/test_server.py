import asyncio
import contextlib
import http.client
import json
import socket
import types
import urllib.request
from unittest import mock
from urllib.parse import urlsplit

import numpy as np
import pytest
from web.driving import serving
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

import amt_jax
from amt_jax.cli import serve
from amt_jax.web import uploads as uploading

pytestmark = pytest.mark.usefixtures("one_device")

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture
def uploads(tmp_path, monkeypatch):
    """Lists the server's temporary files."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return lambda: list(tmp_path.glob("amt-jax-*"))


@pytest.fixture
def ask(address):
    def ask(method, path, body=None, root=None, **headers):
        path = (urlsplit(address).path.rstrip("/") if root is None else root) + path
        with contextlib.closing(
            http.client.HTTPConnection(urlsplit(address).netloc, timeout=120)
        ) as connection:
            connection.request(method, path, body, {name.replace("_", "-"): x for name, x in headers.items()})
            response = connection.getresponse()
            return response.status, response.read()

    return ask


def live(address, query, **options):
    own = socket.create_connection(("127.0.0.1", urlsplit(address).port))
    return connect(f"ws{address.removeprefix('http')}api/live?{query}", sock=own, **options)


def test_another_host_or_origin_is_refused(ask, address):
    assert ask("GET", "/", Origin=f"http://{urlsplit(address).netloc}")[0] == 200
    for headers in ({"Host": "example.test"}, {"Origin": "http://example.test"}, {"Origin": "null"}):
        assert ask("POST", "/api/transcriptions", b"", **headers)[0] == 403
    with pytest.raises(InvalidStatus, match="403"):
        live(address, "rate=16000", origin="http://example.test")


def test_nothing_is_answered_without_the_secret(ask, address):
    own = urlsplit(address)
    for root in ("", "/" + "0" * 32, own.path[:-2], own.path[:-1] + "0", "/%C3%A9"):
        for method, path in (
            ("GET", "/"),
            ("GET", "/main.js"),
            ("GET", "/api/settings"),
            ("POST", "/api/takes"),
        ):
            status, body = ask(method, path, root=root)
            assert status == 403 and own.path.strip("/").encode() not in body
        with pytest.raises(InvalidStatus, match="403"):
            live(f"http://{own.netloc}{root}/", "rate=16000")


def test_the_secret_goes_into_no_cookie_and_to_no_other_site(address):
    with DIRECT.open(address) as answer:
        assert answer.headers["Referrer-Policy"] == "same-origin" and "Set-Cookie" not in answer.headers


def test_no_request_names_a_path(ask, song, uploads):
    assert ask("GET", "/../server.py")[0] == 404
    _, lines = ask("POST", f"/api/transcriptions?model={song}", song.read_bytes())
    assert "unknown model" in json.loads(lines)["error"]
    _, lines = ask("POST", f"/api/transcriptions?name={song}", b"no audio")
    assert json.loads(lines)["error"].startswith(f"{song}: not audio") and not uploads()


def test_a_file_is_transcribed_with_progress_and_decoded_at_any_threshold(ask, song, uploads):
    *progress, result = map(json.loads, ask("POST", "/api/transcriptions", song.read_bytes())[1].splitlines())
    assert progress[-1]["done"] == progress[-1]["total"] and not uploads()
    route = f"/api/transcriptions/{result['id']}"
    strict = amt_jax.read_notes(ask("GET", f"{route}/notes.csv?onset_threshold=0.95")[1])
    assert strict.pitch.tolist() == amt_jax.transcribe(song, onset_threshold=0.95).pitch.tolist()
    for wrong in ("?onset_threshold=2", "?onset_threshold=nan", "/notes.exe", "-unknown"):
        assert ask("GET", route + wrong)[0] == 400


def test_an_upload_over_the_limit_is_refused_whether_or_not_it_states_its_size(ask):
    assert ask("POST", "/api/transcriptions", Content_Length=str(uploading.MOST_BYTES + 1))[0] == 413

    async def endless():
        while True:
            yield bytes(100)

    async def upload():
        async with uploading.received(
            types.SimpleNamespace(query_params={}, headers={}, stream=endless), 1_000
        ):
            pass

    with pytest.raises(uploading.TooLarge):
        asyncio.run(upload())


def test_the_socket_gives_the_events_of_the_api(address, music):
    listener, audio = amt_jax.listen(), music[1][:40_000]
    with live(address, "rate=16000") as connection:
        for block in np.array_split(audio, 20):
            connection.send(block.astype("<f4").tobytes())
        connection.send("stop")
        ready, *events, done = (event for message in connection for event in json.loads(message))
    assert (ready["type"], done["type"]) == ("ready", "done") and events
    assert [x["pitch"] for x in events] == [x.pitch for x in listener.push(audio)]
    with live(address, "rate=5") as connection:
        assert "sample rate" in json.loads(connection.recv())[0]["error"]


def test_a_port_in_use_is_named(cli, address):
    assert cli("serve", "--port", urlsplit(address).port).refused(1, "in use", "--port")


def test_the_page_starts_with_auto():
    assert list(serve.offered([]))[:2] == ["auto", "piano"]


def test_a_request_that_names_no_model_gets_the_first():
    failing = mock.patch("amt_jax.web.transcriptions.load", side_effect=amt_jax.InputError("seen"))
    with (
        failing as load,
        serving(models=[]) as address,
        DIRECT.open(f"{address}api/transcriptions", b"a") as answer,
    ):
        answer.read()
    assert load.call_args.args == ("auto",)


def test_models_of_one_name_are_all_offered():
    offered = serve._by_name(["runs/piano", "a/run", "b/run", "c/mine", "piano", "piano"])
    assert offered == {"mine": "c/mine"} | {x: x for x in ("runs/piano", "a/run", "b/run", "piano")}


def test_the_scores_are_those_of_the_command_on_the_saved_midi(ask, cli, song, music, tmp_path):
    result = json.loads(ask("POST", "/api/transcriptions", song.read_bytes())[1].splitlines()[-1])
    route = f"/api/transcriptions/{result['id']}"
    music[0].save(truth := tmp_path / "truth.mid")
    ask("PUT", f"{route}/reference?name=truth.mid", truth.read_bytes())
    (tmp_path / "saved.mid").write_bytes(ask("GET", f"{route}/notes.mid")[1])
    cli("score", truth, tmp_path / "saved.mid", "--json", tmp_path / "scores.json")
    expected = json.loads((tmp_path / "scores.json").read_text())["mean"]
    scores = json.loads(ask("GET", route)[1])["comparison"]["scores"]
    assert {name: scores[name] for name in expected} == pytest.approx(expected, abs=1e-12)
    ask("DELETE", f"{route}/reference")
    assert "comparison" not in json.loads(ask("GET", route)[1])
