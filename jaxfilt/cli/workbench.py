"""Run the `app` command, which serves the workbench until the user presses Ctrl-C."""

import asyncio
import os
import signal
import sys
import tempfile
import threading
import webbrowser
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfilt.cli.options import Options
from jaxfilt.common.errors import InputError, check_whole_number

if TYPE_CHECKING:
    from jaxfilt.app.session import Workbenches


def run_app(options: Options) -> None:
    """Serve the workbench, print its address, and open it in the browser unless --no-browser is given."""
    if find_spec("bokeh") is None:
        raise InputError('the app needs Bokeh, which is not installed. In jaxfilt\'s folder, run: pip install ".[app]"')
    from jaxfilt.app.server import serve
    from jaxfilt.app.session import Workbenches

    source, port = options["study"], options["port"]
    if port is not None:
        check_whole_number("port", port, 0, 2**16 - 1)

    def announce(address: str) -> None:
        print(f"The workbench is at {address}", flush=True)
        print(f"It saves studies in {workbenches.home}. Press Ctrl-C to stop.", file=sys.stderr, flush=True)
        if not options["no_browser"]:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    with tempfile.TemporaryDirectory(prefix="jaxfilt-", ignore_cleanup_errors=True) as scratch:
        workbenches = Workbenches(_choose_home(source), Path(scratch))
        if source is not None:
            _open_first_study(workbenches, source)
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the uploads are removed then too
        with suppress(KeyboardInterrupt):
            asyncio.run(serve(workbenches, port, announce, asyncio.Event()))
        workbenches.close(wait=False)
    # Exit at once, since a normal exit would wait for any compilation, which can't be cancelled.
    os._exit(0)


def _choose_home(source: str | None) -> Path:
    """Return the folder that the page saves in and may read from: that of a study file, or else the current one."""
    is_study_file = source is not None and os.path.isfile(source) and not source.lower().endswith(".nc")
    return Path(str(source)).absolute().parent if is_study_file else Path.cwd()


def _open_first_study(workbenches: "Workbenches", source: str) -> None:
    """Open the study that the command names. A Python file is run, as it may register laws for its study."""
    from jaxfilt.app import opening
    from jaxfilt.io.python_file import parse_python_file, read_python_study

    first = workbenches.first
    if file := parse_python_file(source):
        first.open(opening.open_loaded(read_python_study(file), first.files))
    else:
        first.open(opening.open_source(source, first.files, is_trusted=True))
