"""A server in this process, which shares the tests' compiled models, and the page as a user has it."""

import base64
import contextlib
import json
import secrets
import socket
import threading
from pathlib import Path

import uvicorn

from amt_jax.cli.serve import offered
from amt_jax.web.running import settings_for
from amt_jax.web.server import make_app

SPY = Path(__file__).with_name("spy.js").read_text()
PATIENCE = 180  # seconds


@contextlib.contextmanager
def serving(port=0, models=("piano",)):
    """Yields the page's address."""
    with socket.create_server(("127.0.0.1", port)) as listener:
        port, secret = listener.getsockname()[1], secrets.token_hex(16)
        app = make_app(offered(list(models)), port, secret)
        server = uvicorn.Server(settings_for(app))
        (thread := threading.Thread(target=server.run, args=[[listener]])).start()
        try:
            yield f"http://127.0.0.1:{port}/{secret}/"
        finally:
            server.should_exit = True
            thread.join()


def part(text):
    """For `Page.shows`: any text that holds this."""
    return {"part": text}


def encoded(path):
    return [path.name, base64.b64encode(path.read_bytes()).decode()]


class Page:
    """A tab of Playwright's. It notes each question that the page asks, and answers as `agrees` says."""

    def __init__(self, tab):
        self.tab, self.questions, self.faults, self.agrees = tab, [], [], False
        tab.set_default_timeout(1000 * PATIENCE)
        tab.on("pageerror", lambda error: self.faults.append(error))
        tab.on("dialog", self._answer)
        tab.add_init_script(SPY)

    def _answer(self, dialog):
        self.questions.append(dialog.type)
        dialog.accept() if self.agrees else dialog.dismiss()

    def __getattr__(self, name):
        return getattr(self.tab, name)

    def begin(self, address):
        """Loads the page afresh, whatever the last test left."""
        self.agrees = True
        self.goto(address)
        self.shows(model="piano")
        self.agrees, self.questions, self.faults = False, [], []

    def drop(self, *paths):
        self.evaluate("(files) => spy.drop(files)", [encoded(path) for path in paths])

    def until(self, condition):
        self.evaluate(f"spy.until(() => {condition}, {PATIENCE})")

    def shows(self, **wanted):
        """Waits until these entries of the spy's `seen` are so."""
        self.until(f"spy.shows({json.dumps(wanted)})")

    def click(self, selector, times=1):
        self.mouse.click(*self.evaluate("(x) => spy.middle(x)", selector), click_count=times)

    def set(self, selector, value):
        self.evaluate("([selector, value]) => spy.set(selector, value)", [selector, value])

    def hold(self, pattern, action):
        """Acts, and keeps back the first answer whose request matches."""
        self.evaluate("(x) => { Object.assign(spy, {wanted: new RegExp(x), release: null}) }", pattern)
        action()
        self.until("spy.release !== null")

    def release(self):
        """Gives the held answer, once all others are in, and waits for what follows from it."""
        self.until("spy.pending === 0")
        self.evaluate("() => spy.release?.()")
        self.until("spy.pending === 0")

    def save(self, format):
        with self.expect_download() as download:
            self.click(f"[data-format={format}]")
        return download.value.path().read_bytes()
