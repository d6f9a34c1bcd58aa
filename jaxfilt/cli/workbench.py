"""Run the `app` command, which serves the workbench until the user presses Ctrl-C."""

import asyncio
import os
import signal
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfilt.cli.options import Options
from jaxfilt.common.errors import InputError, check_whole_number

if TYPE_CHECKING:
    from jaxfilt.app.files import StudyFiles
    from jaxfilt.app.opening import Opened


def run_app(options: Options) -> None:
    """Serve the workbench, print its address, and open it in the browser unless --no-browser is given."""
    if find_spec("bokeh") is None:
        raise InputError('the app needs Bokeh, which is not installed. In jaxfilt\'s folder, run: pip install ".[app]"')
    from jaxfilt.app.files import StudyFiles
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
        workbenches = Workbenches(_choose_home(source), Path(scratch), _choose_opener(source))
        if workbenches.open_first is not None:
            workbenches.open_first(StudyFiles(workbenches.home, Path(scratch)))  # refuses a bad file at once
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


def _choose_opener(source: str | None) -> "Callable[[StudyFiles], Opened] | None":
    """Return the function that reads the command's study for each new tab, so that a tab sees what was last saved.

    A Python file is run once, here, as it may register laws for its study.
    """
    from jaxfilt.app import opening
    from jaxfilt.io.python_file import parse_python_file, read_python_study

    if source is None:
        return None
    if file := parse_python_file(source):
        return partial(opening.open_loaded, read_python_study(file))
    return partial(opening.open_source, source, is_trusted=True)
