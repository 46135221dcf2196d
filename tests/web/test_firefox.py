"""The page in Firefox, which is driven through its own WebDriver BiDi server."""

import itertools
import json
import os
import shutil
import socket
import subprocess

import pytest
from toys import require, running, wait_until
from web.driving import PATIENCE, SPY, encoded
from websockets.sync.client import connect

import amt_jax

pytestmark = pytest.mark.usefixtures("one_device")

PREFERENCES = {
    "network.dns.disabled": True,  # so that it can reach no host but this one
    "network.proxy.type": 0,
    "services.settings.server": "data:,#remote-settings-dummy/v1",
    "app.normandy.enabled": False,
    "app.shield.optoutstudies.enabled": False,
    "browser.newtabpage.enabled": False,
    "browser.startup.page": 0,
    "layout.frame_rate": 5,  # drawing would take most of the time
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "media.navigator.permission.disabled": True,
    "browser.download.folderList": 2,
    "browser.download.alwaysOpenPanel": False,
    "dom.ipc.processPrelaunch.enabled": False,
}


class Firefox:
    def __init__(self, connection):
        self._connection, self._numbers = connection, itertools.count()
        self.ask("session.new", capabilities={})
        self.tab = self.ask("browsingContext.getTree")["contexts"][0]["context"]

    def ask(self, method, **params):
        self._connection.send(json.dumps({"id": next(self._numbers), "method": method, "params": params}))
        answer = json.loads(self._connection.recv(2 * PATIENCE))
        assert answer["type"] == "success", answer
        return answer["result"]

    def evaluate(self, expression):
        expression = f"Promise.resolve({expression}).then((x) => JSON.stringify(x ?? null))"
        answer = self.ask(
            "script.evaluate", expression=expression, target={"context": self.tab}, awaitPromise=True
        )
        assert answer["type"] == "success", answer["exceptionDetails"]["text"]
        return json.loads(answer["result"]["value"])

    def until(self, condition):
        self.evaluate(f"spy.until(() => {condition}, {PATIENCE})")

    def click(self, selector):
        x, y = self.evaluate(f"spy.middle({selector!r})")
        moves = [{"type": "pointerMove", "x": x, "y": y}]
        moves += [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self.ask(
            "input.performActions",
            context=self.tab,
            actions=[{"type": "pointer", "id": "", "actions": moves}],
        )


@pytest.fixture
def firefox(address, speakers, tmp_path):
    require(program := shutil.which("firefox-esr") or shutil.which("firefox"), "firefox-esr")
    (profile := tmp_path / "profile").mkdir()
    preferences = (PREFERENCES | {"browser.download.dir": str(tmp_path)}).items()
    (profile / "user.js").write_text("".join(f"user_pref({x!r}, {json.dumps(y)});\n" for x, y in preferences))
    command = [program, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port=0"]
    environment = speakers | {"MOZ_REMOTE_SETTINGS_DEVTOOLS": "1"}  # which lets a preference turn those off
    told = profile / "WebDriverBiDiServer.json"
    with running(command, environment, lambda: told.exists() and told.read_text().endswith("}")):
        own = socket.create_connection(("127.0.0.1", port := json.loads(told.read_text())["ws_port"]))
        with connect(f"ws://127.0.0.1:{port}/session", sock=own, open_timeout=PATIENCE) as connection:
            firefox = Firefox(connection)
            firefox.ask("script.addPreloadScript", functionDeclaration=f"() => {{ {SPY} }}")
            firefox.ask("browsingContext.navigate", context=firefox.tab, url=address, wait="complete")
            yield firefox


def test_it_plays_saves_and_records(firefox, speakers, song, music, tmp_path):
    def saved(format, name):
        firefox.click(f"[data-format={format}]")
        wait_until(lambda: (tmp_path / name).exists() and (tmp_path / name).stat().st_size)
        return tmp_path / name

    (expected := amt_jax.transcribe(song)).save(tmp_path / "expected.mid")
    firefox.evaluate(f"spy.drop([{json.dumps(encoded(song))}])")
    firefox.until(f"spy.seen().notes === {len(expected)}")
    firefox.click("[value=both]")
    firefox.click("#play")
    firefox.until("spy.heard() === '1001'")
    assert saved("mid", "song.mid").read_bytes() == (tmp_path / "expected.mid").read_bytes()

    firefox.click("#microphone")
    firefox.until("spy.shows({phase: 'live'})")
    subprocess.run(["paplay", song], env=os.environ | speakers, check=True)
    firefox.click("#microphone")
    firefox.until("spy.shows({phase: 'done', name: 'microphone', error: null, notice: null})")
    assert len(set(amt_jax.read_notes(saved("csv", "microphone.csv")).pitch) & set(music[0].pitch)) >= 5
