"""Who the app's server answers."""

import http.client
import re
import socket
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from jaxfilt.cli import workbench
from jaxfilt.io.tables.measured import MOST_BYTES

WEBSOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "a" * 22 + "==",
}
ROUTES = ["", "ws", "metadata", "autoload.js", "static/js/bokeh.min.js", "app/page.js", "upload", "download/study"]

pytestmark = pytest.mark.newest


def request(address, path, method="GET", body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", urlsplit(address).port, timeout=60)
    try:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode(errors="replace"), response.headers
    finally:
        connection.close()


def test_the_page_and_all_that_it_loads_come_from_the_server(address):
    prefix = urlsplit(address).path
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[0-9a-f]{32}/", address)
    status, page, headers = request(address, prefix)
    assert status == 200
    assert headers["X-Frame-Options"] == "DENY"
    files = re.findall(r'(?:src|href)="([^"#]+)"', page)
    assert len(files) > 5
    assert [request(address, prefix + file)[0] for file in files] == [200] * len(files)


def test_every_route_needs_the_token(address):
    token = urlsplit(address).path.strip("/")
    for wrong in ("", f"{'0' * 32}/", f"{token[:-1]}/", f"{token}0/", "%C3%A4/"):
        for route in ROUTES:
            status, text, _ = request(address, f"/{wrong}{route}")
            assert status == 403
            assert token not in text


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "filters.invalid:{port}"},
        {"Host": "127.0.0.1:1"},
        {"Origin": "http://filters.invalid"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
    ],
)
def test_other_host_names_and_origins_are_refused_even_with_the_token(address, headers):
    headers = {name: value.format(port=urlsplit(address).port) for name, value in headers.items()}
    prefix = urlsplit(address).path
    assert [request(address, prefix + route, **headers)[0] for route in ROUTES] == [403] * len(ROUTES)
    assert request(address, f"{prefix}ws", **WEBSOCKET, **headers)[0] == 403
    assert request(address, f"{prefix}upload", "POST", b"a", **headers)[0] == 403


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the kernel's table of sockets")
def test_it_listens_on_the_loopback_address_only(address):
    port = f":{urlsplit(address).port:04X}"
    tables = [Path("/proc/net", name) for name in ("tcp", "tcp6")]
    sockets = [line.split() for table in tables if table.exists() for line in table.read_text().splitlines()]
    assert [fields[1] for fields in sockets if fields[1].endswith(port) and fields[3] == "0A"] == [f"0100007F{port}"]


@pytest.mark.parametrize("path", ["app/../server.py", "app/%2e%2e/server.py", "report/page.html"])
def test_no_other_file_of_the_package_is_served(address, path):
    assert request(address, urlsplit(address).path + path)[0] in (403, 404)


def test_an_upload_has_the_readers_limit_and_stays_in_the_tabs_folder(address, open_tab, tmp_path):
    tab = open_tab("strainer")
    path = f"{urlsplit(address).path}upload?bench={tab.bench.id}&kind=sizes&name=..%2F..%2Fescape.csv"
    assert request(address, path, "POST", **{"Content-Length": str(MOST_BYTES + 1)})[0] == 400
    assert request(address, path, "POST", b"size [um],passing [%]\n5,10\n10,50\n20,100\n")[0] == 200
    assert [*tmp_path.rglob("escape.csv")] == [tab.bench.files.folder / "escape.csv"]


def test_a_stale_result_is_not_downloaded(address, open_tab):
    tab = open_tab("strainer")
    path = f"{urlsplit(address).path}download/sheet?bench={tab.bench.id}&job=design"
    tab.wait("design")
    assert request(address, path)[0] == 200
    tab.set("pressure", "high")
    assert request(address, path)[:2] == (409, "That result is out of date. Wait for the new one, and try again.")


def test_the_command_says_what_to_install(command, monkeypatch):
    monkeypatch.setattr(workbench, "find_spec", lambda name: None)
    finished = command("app")
    assert finished.status == 2
    assert 'pip install ".[app]"' in finished.err


def test_the_command_refuses_a_missing_study_and_a_port_in_use(command):
    assert 'Did you mean "felt-bag"?' in command("app", "felt-bags", "--no-browser").err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        finished = command("app", "--no-browser", "--port", taken.getsockname()[1])
    assert finished.status == 2
    assert "Give another --port" in finished.err
