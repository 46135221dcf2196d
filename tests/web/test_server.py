import asyncio
import contextlib
import gc
import http.client
import json
import logging
import socket
import types
import urllib.request
import uuid
from unittest import mock
from urllib.parse import urlsplit

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

import amt_jax
from amt_jax.cli import serve
from amt_jax.web import messages
from amt_jax.web import uploads as uploading
from amt_jax.web.comparing import compared
from amt_jax.web.pieces import notes_of, piece_of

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


@pytest.fixture
def transcribe(ask):
    """Gives the lines of the answer."""

    def transcribe(sound, name="song.wav", query=""):
        work = f"/api/works/{uuid.uuid4()}"
        ask("PUT", f"{work}/sound?name={name}", sound)
        return [*map(json.loads, ask("POST", f"{work}/transcriptions?{query}")[1].splitlines())]

    return transcribe


def live(address, query, **options):
    own = socket.create_connection(("127.0.0.1", urlsplit(address).port))
    return connect(f"ws{address.removeprefix('http')}api/live?{query}", sock=own, **options)


def test_another_host_or_origin_is_refused(ask, address):
    assert ask("GET", "/", Origin=f"http://{urlsplit(address).netloc}")[0] == 200
    for headers in ({"Host": "example.test"}, {"Origin": "http://example.test"}, {"Origin": "null"}):
        assert ask("GET", "/api/works", **headers)[0] == 403
    with pytest.raises(InvalidStatus, match="403"):
        live(address, "rate=16000", origin="http://example.test")


def test_nothing_is_answered_without_the_secret(ask, address):
    own = urlsplit(address)
    for root in ("", "/" + "0" * 32, own.path[:-2], own.path[:-1] + "0", "/%C3%A9"):
        for method, path in (
            ("GET", "/"),
            ("GET", "/main.js"),
            ("GET", "/api/settings"),
            ("GET", "/api/works"),
        ):
            status, body = ask(method, path, root=root)
            assert status == 403 and own.path.strip("/").encode() not in body
        with pytest.raises(InvalidStatus, match="403"):
            live(f"http://{own.netloc}{root}/", "rate=16000")


def test_the_secret_goes_into_no_cookie_and_to_no_other_site(address):
    with DIRECT.open(address) as answer:
        assert answer.headers["Referrer-Policy"] == "same-origin" and "Set-Cookie" not in answer.headers


def test_no_request_names_a_path(ask, transcribe, song):
    assert ask("GET", "/../server.py")[0] == ask("GET", "/api/works/../sound")[0] == 404
    assert ask("DELETE", "/api/works/%2E%2E")[0] == 405
    assert "unknown model" in transcribe(song.read_bytes(), query=f"model={song}")[0]["error"]
    assert transcribe(b"no audio", name=song)[0]["error"].startswith(f"{song}: not audio")


def test_only_a_few_uploads_wait_to_be_kept(transcribe, uploads):
    for _ in range(7):
        transcribe(b"no audio")
    gc.collect()
    assert len(uploads()) == 4


def test_a_file_is_transcribed_with_progress_and_decoded_at_any_threshold(ask, transcribe, song):
    *progress, result = transcribe(song.read_bytes())
    assert progress[-1]["done"] == progress[-1]["total"] and result["tuning"] == 440
    route = f"/api/transcriptions/{result['id']}"
    strict = notes_of(json.loads(ask("GET", f"{route}?onset_threshold=0.95")[1]))
    assert strict == amt_jax.transcribe(song, onset_threshold=0.95)
    for wrong in ("?onset_threshold=2", "?onset_threshold=nan", "-unknown"):
        assert ask("GET", route + wrong)[0] == 400


def test_what_is_only_logged_as_news_is_told_too(caplog):
    caplog.set_level(logging.INFO, "amt_jax")
    with messages.collected() as lines:
        for _ in range(2):
            logging.getLogger("amt_jax.any").info("%s: passing over speech; --track picks", "--track.wav")
    assert lines == ["--track.wav: passing over speech; the Track box picks"]


@pytest.mark.parametrize("route", ["notes.mid", "notes.exe", "sheets", "sheet.pdf", "comparisons"])
@pytest.mark.parametrize("piece", [None, {}, {"notes": [1], "parts": []}, {"notes": [{}], "parts": [{}]}])
def test_what_is_no_piece_is_refused_in_a_line(ask, route, piece):
    body = json.dumps({"piece": piece, "estimate": piece, "reference": piece, "choices": {}})
    status, answer = ask("POST", f"/api/{route}", body)
    assert status == 400 and "\n" not in json.loads(answer)["error"]


def test_an_upload_over_the_limit_is_refused_whether_or_not_it_states_its_size(ask):
    assert ask("POST", "/api/references", Content_Length=str(uploading.MOST_BYTES + 1))[0] == 413

    async def endless():
        while True:
            yield bytes(100)

    with pytest.raises(uploading.TooLarge):
        asyncio.run(
            uploading.received(types.SimpleNamespace(query_params={}, headers={}, stream=endless), 1_000)
        )


def test_the_socket_gives_the_events_of_the_api(address, music):
    listener, audio = amt_jax.listen(), music[1][:40_000]
    with live(address, "rate=16000") as connection:
        for block in np.array_split(audio, 20):
            connection.send(block.astype("<f4").tobytes())
        connection.send("stop")
        ready, *events = (event for message in connection for event in json.loads(message))
    assert ready["type"] == "ready" and events
    assert [x["pitch"] for x in events] == [x.pitch for x in listener.push(audio)]
    with live(address, "rate=5") as connection:
        assert "sample rate" in json.loads(connection.recv())[0]["error"]


def test_a_port_in_use_is_named(cli, address):
    assert cli("serve", "--port", urlsplit(address).port).refused(1, "in use", "--port")


def test_the_page_starts_with_auto():
    assert list(serve.offered([]))[:2] == ["auto", "piano"]


def test_a_request_that_names_no_model_gets_the_first(transcribe):
    with mock.patch("amt_jax.web.transcriptions.load", side_effect=amt_jax.InputError("seen")) as load:
        assert transcribe(b"a") == [{"error": "seen"}]
    assert load.call_args.args == ("piano",)


def test_models_of_one_name_are_all_offered():
    offered = serve._by_name(["runs/piano", "a/run", "b/run", "c/mine", "piano", "piano"])
    assert offered == {"mine": "c/mine"} | {x: x for x in ("runs/piano", "a/run", "b/run", "piano")}


def test_the_scores_are_those_of_the_command_on_the_saved_midi(ask, cli, song, music, tmp_path):
    piece = piece_of(amt_jax.transcribe(song))
    music[0].save(truth := tmp_path / "truth.mid")
    reference = json.loads(ask("POST", "/api/references?name=truth.mid", truth.read_bytes())[1])["piece"]
    (tmp_path / "saved.mid").write_bytes(ask("POST", "/api/notes.mid", json.dumps({"piece": piece}))[1])
    cli("score", truth, tmp_path / "saved.mid", "--json", tmp_path / "scores.json")
    expected = json.loads((tmp_path / "scores.json").read_text())["mean"]
    found = json.loads(
        ask("POST", "/api/comparisons", json.dumps({"estimate": piece, "reference": reference}))[1]
    )
    assert {name: found["scores"][name] for name in expected} == pytest.approx(expected, abs=1e-12)


def test_a_hit_is_the_pages_own_note_though_midi_rounds_them_into_another_order():
    notes = amt_jax.Notes([1.0001, 1.0002], [2, 2], [70, 60], [64, 64])
    found = compared(notes, "", notes[:1], "")
    assert (found["hits"], found["false"]) == ([0], [1])
