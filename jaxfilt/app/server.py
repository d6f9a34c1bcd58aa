"""Serve the workbench to the user's own browser, and to nobody else.

The server listens on 127.0.0.1 only. Any web page that the user visits can send requests there too, so every request
must also pass `Gate`, which stands in front of Bokeh's routes and of ours alike.
"""

import asyncio
import logging
import os
import secrets
import socket
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado import httputil, routing, web
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop

from jaxfilt import report
from jaxfilt.app import actions, downloads
from jaxfilt.app.files import make_safe_name
from jaxfilt.app.session import Session, Workbenches
from jaxfilt.app.workbench import Workbench
from jaxfilt.common.errors import InputError
from jaxfilt.io.tables.measured import MOST_BYTES

LOOPBACK = "127.0.0.1"
# The browser keeps unsaved edits by the server's port. With the same port each time, they outlast a restart.
USUAL_PORT = 8764
SECONDS_TO_FINISH = 0.5
REFUSAL = "Open the address that jaxfilt printed in its terminal, in full.\n"
HEADERS = {
    "Cache-Control": "no-store",  # each load of the page, even by the Back button, needs a Bokeh session of its own
    "Referrer-Policy": "same-origin",  # the address holds the token
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class _AddHeaders(web.OutputTransform):
    """The step that adds `HEADERS` to every response."""

    def transform_first_chunk(self, status_code: int, headers: Any, chunk: bytes, finishing: bool) -> Any:
        headers.update(HEADERS)
        return status_code, headers, chunk


class _Refusal(web.RequestHandler):
    """The answer to every request that `Gate` turns away."""

    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(REFUSAL)


class Gate(routing.Router):
    """A router that passes on a request only if it has the token, this server's host name, and no other origin.

    The check of the host name stops a foreign site whose name has been pointed at 127.0.0.1.
    """

    def __init__(self, application: web.Application, token: str, port: int) -> None:
        self._application, self._prefix = application, f"/{token}/".encode()
        self._hosts = {f"{LOOPBACK}:{port}", f"localhost:{port}"}
        self._refusing = web.Application(default_handler_class=_Refusal)

    def find_handler(self, request: httputil.HTTPServerRequest, **_: Any) -> httputil.HTTPMessageDelegate | None:
        """Return the handler for a request, which is a refusal unless the request is allowed."""
        host = request.headers.get("Host")
        is_own_origin = request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        has_token = secrets.compare_digest(request.path.encode()[: len(self._prefix)], self._prefix)
        is_allowed = host in self._hosts and is_own_origin and has_token
        return (self._application if is_allowed else self._refusing).find_handler(request)


class _TabHandler(web.RequestHandler):
    """The base of the handlers that serve one tab's workbench, which the query's `bench` names."""

    def initialize(self, workbenches: Workbenches) -> None:
        self.workbenches = workbenches

    def find_workbench(self) -> Workbench:
        bench = self.workbenches.by_id.get(self.get_query_argument("bench"))
        if bench is None:
            raise web.HTTPError(404)
        return bench


class _UploadHandler(_TabHandler):
    async def post(self) -> None:
        """Take the file in the request's body."""
        bench, name = self.find_workbench(), make_safe_name(self.get_query_argument("name"))
        with tempfile.TemporaryDirectory(dir=self.workbenches.scratch) as folder:
            path = Path(folder, name)
            path.write_bytes(self.request.body)
            await asyncio.wrap_future(
                bench.post(partial(actions.receive_upload, bench, self.get_query_argument("kind"), name, path))
            )


class _DownloadHandler(_TabHandler):
    async def get(self, kind: str) -> None:
        """Send one of the tab's results as a file to save."""
        bench = self.find_workbench()
        make = partial(downloads.make_download, bench, kind, self.get_query_argument("job", ""))
        try:
            name, data = await asyncio.wrap_future(bench.post(make))
        except InputError as error:
            self.set_status(409)
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            self.write(str(error))
            return
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header("Content-Disposition", f"attachment; filename*=UTF-8''{quote(make_safe_name(name))}")
        self.write(data)


def _listen(port: int | None) -> socket.socket:
    """Open the given port on the loopback address. With no port given, open the usual one, or else any free one."""
    try:
        listener = socket.create_server((LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is not None:
            cause = os.strerror(error.errno or 0)
            raise InputError(f"port {port} can't be used ({cause}). Give another --port, or none.") from None
        listener = socket.create_server((LOOPBACK, 0))
    listener.setblocking(False)
    return listener


async def serve(
    workbenches: Workbenches, port: int | None, on_ready: Callable[[str], object], stop: asyncio.Event
) -> None:
    """Serve the workbench until `stop` is set. `on_ready` is given the page's address once it can be opened."""
    listener = _listen(port)
    port, token = listener.getsockname()[1], secrets.token_hex(16)
    assert port is not None
    # Tornado would log every refused request, and Bokeh every lost connection, in the user's terminal.
    for name in ("tornado.access", "bokeh.server"):
        logging.getLogger(name).setLevel(logging.ERROR)
    routes: Any = [
        (r"/upload", _UploadHandler, {"workbenches": workbenches}),
        (r"/download/(\w+)", _DownloadHandler, {"workbenches": workbenches}),
        (r"/app/(.+)", web.StaticFileHandler, {"path": Path(__file__).with_name("static")}),
        (
            r"/report/(style\.css|controls\.js)",
            web.StaticFileHandler,
            {"path": Path(report.__file__).with_name("templates")},
        ),
    ]

    def open_session(document: Document) -> None:
        Session(workbenches, document)  # the document's callbacks keep it alive

    application = BokehTornado(
        open_session,
        prefix=token,
        extra_patterns=routes,
        extra_websocket_origins=[f"{LOOPBACK}:{port}", f"localhost:{port}"],
        websocket_max_message_size_bytes=MOST_BYTES,
    )
    application.add_transform(_AddHeaders)
    http_server = HTTPServer(Gate(application, token, port), max_body_size=MOST_BYTES)
    http_server.add_socket(listener)
    server = BaseServer(IOLoop.current(), application, http_server)
    server.start()
    try:
        on_ready(f"http://{LOOPBACK}:{port}/{token}/")
        await stop.wait()
    finally:
        for bench in workbenches.by_id.values():
            bench.listener = None
        server.stop(wait=False)
        await http_server.close_all_connections()
        # Let the messages that are on their way be written, or Python would warn of each.
        if unfinished := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(unfinished, timeout=SECONDS_TO_FINISH)
