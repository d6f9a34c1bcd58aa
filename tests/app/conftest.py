import asyncio
import queue
import shutil
import threading
import time
from functools import partial
from pathlib import Path

import pytest

from jaxfilt.app import actions, opening
from jaxfilt.app.screen import render_screen
from jaxfilt.app.server import serve
from jaxfilt.app.session import Workbenches

TUTORIAL = Path(__file__).parents[2] / "docs/tutorial"
PATIENCE = 180  # seconds, after which a test that waits for the app has failed


@pytest.fixture
def home(tmp_path):
    """A folder with the tutorial's study and files."""
    return shutil.copytree(TUTORIAL, tmp_path / "home")


@pytest.fixture
def workbenches(home, tmp_path, caplog):
    """The app's state. A test fails if the app logs an error, which it does for any fault of its own."""
    (tmp_path / "scratch").mkdir()
    workbenches = Workbenches(home, tmp_path / "scratch")
    yield workbenches
    workbenches.close(wait=True)
    assert [record.getMessage() for record in caplog.get_records("call") if record.levelname == "ERROR"] == []


@pytest.fixture
def address(workbenches):
    """The page's address, on a server in this process."""
    started = queue.Queue()

    async def run():
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        await serve(workbenches, 0, lambda url: started.put((url, partial(loop.call_soon_threadsafe, stop.set))), stop)

    thread = threading.Thread(target=lambda: asyncio.run(run()))
    thread.start()
    url, stop = started.get(timeout=PATIENCE)
    yield url
    stop()
    thread.join()


class Tab:
    """A workbench that is driven as the page drives it, but with no browser."""

    def __init__(self, workbenches, source):
        self.bench = workbenches.find({})
        if source is not None:
            opened = opening.open_source(source, self.bench.files, is_trusted=True)
            self.call(partial(self.bench.open, opened))

    def call(self, function):
        return self.bench.post(function).result()

    def act(self, **action):
        self.call(partial(actions.carry_out, self.bench, action))
        return self

    def set(self, name, value):
        return self.act(edit="set_input", name=name, value=value)

    def upload(self, kind, path):
        self.call(partial(actions.receive_upload, self.bench, kind, path.name, path))
        return self

    def wait(self, job):
        """Return a job's result once it is no longer at work or waiting to be, or None if it has no current one."""
        deadline = time.monotonic() + PATIENCE
        while "<progress" in self.places[f"{job}-status"]:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return self.call(lambda: self.bench.jobs[job].current)

    @property
    def screen(self):
        self.call(lambda: None)  # lets the work that is due start
        return self.call(partial(render_screen, self.bench))

    @property
    def places(self):
        return self.screen.places

    @property
    def text(self):
        return self.bench.version.text


@pytest.fixture
def open_tab(workbenches):
    return lambda source=None: Tab(workbenches, source)
