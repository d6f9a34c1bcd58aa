"""Connect one loaded page to its workbench, through a Bokeh document.

The page and the server exchange JSON through the two properties of a `Channel`. Each action from the page has a serial
number, and the page sends it again until the server confirms that number. So an action is neither lost with a
connection nor carried out twice.
"""

import json
import secrets
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

from bokeh.core.properties import String
from bokeh.document import Document
from bokeh.model import DataModel
from bokeh.models import CustomJS

from jaxfilt.app import actions, opening, schedule
from jaxfilt.app.analyses import PLOT_COUNT
from jaxfilt.app.files import StudyFiles
from jaxfilt.app.jobs import explain_failure
from jaxfilt.app.opening import Opened
from jaxfilt.app.plots import Plot
from jaxfilt.app.rendering import TEMPLATES, render
from jaxfilt.app.screen import PageState, render_screen
from jaxfilt.app.workbench import Notice, Workbench
from jaxfilt.io.tables.measured import MOST_BYTES

MOST_CLOSED_TABS = 16  # the workbenches of this many closed tabs are kept, in case their pages come back


class Channel(DataModel):
    """The last message from the page, and the last one to it."""

    request = String("")
    reply = String("")


def _follow_change(bench: Workbench) -> None:
    """Start the work that a change calls for, and show the page its new state."""
    try:
        schedule.advance(bench)
        if bench.listener is not None:
            bench.listener(render_screen(bench))
    except Exception as error:
        # Without a screen the page would wait for ever, so it gets the message, and its action is confirmed.
        places = {"notice": str(render("notice", notice=Notice(explain_failure(error), is_error=True)))}
        if bench.listener is not None:
            bench.listener(PageState(places, (), {"done": bench.last_serial, "current": []}))


class Workbenches:
    """Every tab's workbench. A new tab starts on the study that `open_first` reads, or else on the gallery."""

    def __init__(self, home: Path, scratch: Path, open_first: Callable[[StudyFiles], Opened] | None = None) -> None:
        self.home, self.scratch, self.open_first = home, scratch, open_first
        self.by_id: dict[str, Workbench] = {}

    def find(self, request: Mapping[str, Any]) -> Workbench:
        """Return the workbench for a page that has just loaded.

        A page that was reloaded gets its former workbench back. A duplicate of a tab gets a copy, so that the two don't
        disturb each other. If the former workbench is gone, the study's text is taken from the page's own record.
        """
        former = self.by_id.get(request.get("bench", ""))
        if former is not None and request.get("is_reload"):
            return former
        self._close_oldest()
        bench = Workbench(StudyFiles(self.home, self.scratch), _follow_change)
        self.by_id[bench.id] = bench
        version = request.get("version") or {}
        # The workbench of a recovered draft may have gone on to another study since.
        is_outdated = False
        if former is not None and request.get("is_recovered"):
            is_outdated = former.files.detach(former.version.text) != version.get("text")
        if former is not None and not is_outdated:
            bench.post(partial(bench.copy_from, former))
        elif version:
            bench.post(partial(actions.recover, bench, str(version["text"]), str(version["name"])))
        elif self.open_first is not None:
            bench.post(partial(actions.open_first, bench, self.open_first))
        return bench

    def _close_oldest(self) -> None:
        closed = [bench for bench in self.by_id.values() if bench.listener is None]
        for bench in closed[:-MOST_CLOSED_TABS]:
            self.by_id.pop(bench.id).close()
            shutil.rmtree(bench.files.folder, ignore_errors=True)

    def close(self, wait: bool) -> None:
        """Cancel every tab's work. With `wait`, return only when it has stopped."""
        for bench in self.by_id.values():
            bench.close(wait)


class Session:
    """One loaded page, with its Bokeh `document`."""

    def __init__(self, workbenches: Workbenches, document: Document) -> None:
        self._workbenches, self._document = workbenches, document
        self._bench: Workbench | None = None
        self._sent_places: dict[str, str] = {}
        self._sent_facts: dict[str, Any] = {}
        self._newest: PageState | None = None
        self._channel = Channel(name="channel")
        self._plots = [Plot(f"plot{number}") for number in range(PLOT_COUNT)]

        document.template = TEMPLATES.get_template("page.html")
        variables = {"gallery": opening.list_examples(), "nonce": secrets.token_urlsafe(16), "most_bytes": MOST_BYTES}
        document.template_variables.update(variables)
        # The page's own script tells the user of a lost connection, and reloads when the server is back.
        document.config.update(reconnect_session=False, notify_connection_status=False)
        for root in (self._channel, *(plot.root for plot in self._plots)):
            document.add_root(root)
        document.js_on_event("document_ready", CustomJS(args={"channel": self._channel}, code="connect(channel)"))
        document.js_on_event("connection_lost", CustomJS(code="loseConnection()"))
        self._channel.js_on_change("reply", CustomJS(code="receive(JSON.parse(cb_obj.reply))"))
        self._channel.on_change("request", self._receive)
        document.on_session_destroyed(self._leave)

    def _receive(self, _attribute: str, _old: str, message: str) -> None:
        """Pass the page's actions on to its workbench."""
        # Half of a surrogate pair can't be written to a file, so it is replaced here, where text enters.
        request = json.loads(json.dumps(json.loads(message), ensure_ascii=False).encode(errors="replace"))
        if self._bench is None:
            self._bench = self._workbenches.find(request)
            self._bench.listener = self._show
        self._bench.post(partial(_carry_out_new, self._bench, request["actions"]))

    def _show(self, screen: PageState) -> None:
        """Arrange for a screen to be sent. This is called on the workbench's thread, which may not use the document."""
        self._newest = screen
        with suppress(RuntimeError, AttributeError):  # the document has just been destroyed
            self._document.add_next_tick_callback(self._send)

    def _send(self) -> None:
        """Send what has changed since the last message."""
        screen = self._newest
        assert screen is not None
        for plot, curves in zip_longest(self._plots, screen.plots):
            plot.show(curves)
        places = {name: html for name, html in screen.places.items() if self._sent_places.get(name) != html}
        facts = {name: fact for name, fact in screen.facts.items() if self._sent_facts.get(name) != fact}
        if places or facts:
            self._sent_places |= places
            self._sent_facts |= facts
            self._channel.update(reply=json.dumps({"places": places, "facts": facts}))

    def _leave(self, _context: object) -> None:
        """Stop listening to the workbench, unless a reloaded page has taken over. Its work goes on."""
        if self._bench is not None and self._bench.listener == self._show:
            self._bench.listener = None


def _carry_out_new(bench: Workbench, numbered_actions: list[tuple[int, dict[str, Any]]]) -> None:
    """Carry out those of the page's actions that haven't been yet."""
    for serial, action in numbered_actions:
        if serial > bench.last_serial:
            actions.carry_out(bench, action)
            schedule.advance(bench)  # so that the next action can't take a result for current that this one outdates
            bench.last_serial = serial
