"""A server in this process, which shares the tests' compiled models, and the page as a user has it."""

import base64
import contextlib
import json
import secrets
import shutil
import socket
import threading
from pathlib import Path

import uvicorn

from amt_jax.cli.serve import offered
from amt_jax.web.running import settings_for
from amt_jax.web.server import make_app
from amt_jax.web.shelf import Shelf

SPY = Path(__file__).with_name("spy.js").read_text()
PATIENCE = 180  # seconds
DESKTOP = {"width": 1100, "height": 640}


@contextlib.contextmanager
def serving(folder, port=0, models=("piano",)):
    """Yields the page's address. Work is kept in `folder`."""
    with socket.create_server(("127.0.0.1", port)) as listener:
        port, secret = listener.getsockname()[1], secrets.token_hex(16)
        app = make_app(offered(list(models)), port, secret, Shelf(folder))
        server = uvicorn.Server(settings_for(app))
        (thread := threading.Thread(target=server.run, args=[[listener]])).start()
        try:
            yield f"http://127.0.0.1:{port}/{secret}/"
        finally:
            server.should_exit = True
            thread.join()


def part(text):
    """For `User.shows`: any text that holds this."""
    return {"part": text}


class User:
    """What a user does, in any browser. Each has `evaluate`, `goto`, `press`, `point` and `printed`."""

    def call(self, function, *arguments):
        return self.evaluate(f"spy.{function}(...{json.dumps(arguments)})")

    def begin(self, address, folder):
        """Loads the page with no work kept, whatever the last test left."""
        self.evaluate("location.protocol === 'http:' && window.spy?.leave()")
        self.goto("about:blank")
        for work in folder.iterdir():
            shutil.rmtree(work)
        self.goto(address)
        self.shows(model="piano", phase="empty")

    def drop(self, *paths):
        self.call("drop", [[path.name, base64.b64encode(path.read_bytes()).decode()] for path in paths])

    def until(self, condition):
        self.evaluate(f"spy.until(() => {condition}, {PATIENCE})")

    def shows(self, **wanted):
        """Waits until these entries of the spy's `seen` are so."""
        self.until(f"spy.shows({json.dumps(wanted)})")

    def click(self, selector, times=1, **options):
        self.point([self.call("middle", selector)], times=times, **options)

    def edit(self, *commands, **options):
        for command in commands:
            self.click(f"[data-edit={command}]", **options)

    def place(self, seconds, pitch, drums=False):
        """In the roll."""
        return self.call("place", seconds, pitch, drums)

    def set(self, selector, value):
        self.call("set", selector, value)

    def show_sheet(self):
        self.click("#as-sheet")
        self.shows(engraved=True)

    def file(self, format, kind="format"):
        """The name and the bytes of what a button saves."""
        self.call("catchFiles")
        self.click(f'[data-{kind}="{format}"]')
        self.until("spy.files.length")
        name, data = self.evaluate("spy.files[0]")
        return name, base64.b64decode(data)

    def save(self, format, kind="format"):
        return self.file(format, kind)[1]


class Page(User):
    """A tab of Playwright's. It notes each question that the page asks, and answers as `agrees` says."""

    def __init__(self, tab):
        self.tab, self.questions, self.faults, self.agrees = tab, [], [], False
        tab.set_default_timeout(1000 * PATIENCE)
        tab.on("pageerror", lambda error: self.faults.append(error))
        tab.on("dialog", self._answer)
        tab.add_init_script(SPY)
        self.devtools = tab.context.new_cdp_session(tab)

    def _answer(self, dialog):
        self.questions.append(dialog.type)
        dialog.accept() if self.agrees else dialog.dismiss()

    def __getattr__(self, name):
        return getattr(self.tab, name)

    def begin(self, address, folder):
        self.agrees = True
        super().begin(address, folder)
        self.agrees, self.questions, self.faults = False, [], []

    def press(self, *keys):
        for key in keys:
            self.keyboard.press(key)

    def point(self, places, times=1, shift=False, touch=False):
        """Presses at the first place, and lets go at the last."""
        if touch:
            for index, (x, y) in enumerate(places):
                event = {"type": "touchMove" if index else "touchStart", "touchPoints": [{"x": x, "y": y}]}
                self.devtools.send("Input.dispatchTouchEvent", event)
            return self.devtools.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        if shift:
            self.keyboard.down("Shift")
        for count in range(1, times + 1):
            self.mouse.move(*places[0])
            self.mouse.down(click_count=count)
            for place in places[1:]:
                self.mouse.move(*place)
            self.mouse.up(click_count=count)
        if shift:
            self.keyboard.up("Shift")

    def printed(self):
        return self.pdf(prefer_css_page_size=True)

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
