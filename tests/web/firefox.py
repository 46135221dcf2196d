"""Firefox, which is driven through its own WebDriver BiDi server."""

import base64
import contextlib
import itertools
import json
import shutil
import socket

from toys import require, running
from web.driving import DESKTOP, PATIENCE, SPY, User
from websockets.sync.client import connect

PREFERENCES = {
    "network.dns.disabled": True,  # so that it can reach no host but this one
    "network.proxy.type": 0,
    "services.settings.server": "data:,#remote-settings-dummy/v1",
    "app.normandy.enabled": False,
    "app.shield.optoutstudies.enabled": False,
    "browser.newtabpage.enabled": False,
    "browser.startup.page": 0,
    "layout.frame_rate": 20,  # drawing would take most of the time
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "media.navigator.permission.disabled": True,
    "browser.download.folderList": 2,
    "browser.download.alwaysOpenPanel": False,
    "dom.ipc.processPrelaunch.enabled": False,
}
KEYS = {
    **{"Enter": "\ue007", "Shift": "\ue008", "Control": "\ue009", "Escape": "\ue00c", "Delete": "\ue017"},
    **{"ArrowLeft": "\ue012", "ArrowUp": "\ue013", "ArrowRight": "\ue014", "ArrowDown": "\ue015"},
}


class Firefox(User):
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

    def goto(self, address):
        self.ask("browsingContext.navigate", context=self.tab, url=address, wait="complete")

    def reload(self):
        self.ask("browsingContext.reload", context=self.tab, wait="complete")

    def _perform(self, kind, actions, **more):
        source = {"type": kind, "id": json.dumps([kind, more]), "actions": actions, **more}
        self.ask("input.performActions", context=self.tab, actions=[source])

    def _keys(self, kind, names):
        self._perform("key", [{"type": kind, "value": KEYS.get(name, name)} for name in names])

    def press(self, *keys):
        for key in keys:
            self._keys("keyDown", key.split("+"))
            self._keys("keyUp", key.split("+")[::-1])

    def point(self, places, times=1, shift=False, touch=False):
        first, *others = ({"type": "pointerMove", "x": x, "y": y} for x, y in places)
        down, up = ({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))
        if shift:
            self._keys("keyDown", ["Shift"])
        kind = {"pointerType": "touch" if touch else "mouse"}
        self._perform("pointer", [first, *[down, *others, up] * times], parameters=kind)
        self.ask("input.releaseActions", context=self.tab)  # and the next click is no double one

    def printed(self):
        return base64.b64decode(self.ask("browsingContext.print", context=self.tab)["data"])


@contextlib.contextmanager
def launched(folder, environment):
    """It downloads into `folder`."""
    require(program := shutil.which("firefox-esr") or shutil.which("firefox"), "firefox-esr")
    (profile := folder / "profile").mkdir()
    preferences = (PREFERENCES | {"browser.download.dir": str(folder)}).items()
    (profile / "user.js").write_text("".join(f"user_pref({x!r}, {json.dumps(y)});\n" for x, y in preferences))
    command = [program, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port=0"]
    environment = environment | {
        "MOZ_REMOTE_SETTINGS_DEVTOOLS": "1"
    }  # which lets a preference turn those off
    told = profile / "WebDriverBiDiServer.json"
    with running(command, environment, lambda: told.exists() and told.read_text().endswith("}")):
        own = socket.create_connection(("127.0.0.1", port := json.loads(told.read_text())["ws_port"]))
        address = f"ws://127.0.0.1:{port}/session"
        with connect(
            address, sock=own, open_timeout=PATIENCE, max_size=None, ping_interval=None
        ) as connection:
            firefox = Firefox(connection)
            firefox.ask("script.addPreloadScript", functionDeclaration=f"() => {{ {SPY} }}")
            firefox.ask("browsingContext.setViewport", context=firefox.tab, viewport=DESKTOP)
            yield firefox
