"""Real programs on loopback, for as long as a test needs them."""

import json
import os
import socket
import subprocess
import time
from contextlib import contextmanager
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def running(*command, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([str(word) for word in command], **quiet | options) as process:
        try:
            yield process
        finally:
            process.kill()


def eventually(attempt):
    """The first true thing that it returns, within two minutes."""
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        try:
            if outcome := attempt():
                return outcome
        except OSError:
            pass
        time.sleep(0.02)
    raise TimeoutError(attempt)


def ask(address, path, data=None, **query):
    with build_opener(ProxyHandler({})).open(f"http://{address}/{path}?{urlencode(query)}", data, 30) as reply:
        return json.loads(reply.read() or "{}")


@contextmanager
def prometheus(folder, *flags, scraped=None):
    """Its address. It scrapes a node exporter that serves the `.prom` files in `scraped`, or else in the
    folder, and stores in the folder's `data`."""
    exporter, server = free_address(), free_address()
    job = {"job_name": "node", "scrape_interval": "500ms", "static_configs": [{"targets": [exporter]}]}
    (folder / "config.yml").write_text(json.dumps({"scrape_configs": [job]}))
    textfile = (
        "--collector.disable-defaults",
        "--collector.textfile",
        f"--collector.textfile.directory={scraped or folder}",
    )
    stored = (f"--config.file={folder}/config.yml", f"--storage.tsdb.path={folder}/data")
    with (
        running("prometheus-node-exporter", f"--web.listen-address={exporter}", *textfile),
        running("prometheus", f"--web.listen-address={server}", *stored, *flags),
    ):
        yield server


@contextmanager
def influxdb(folder, first_query="CREATE DATABASE bwtrace"):
    """Its address, once it has answered the query."""
    server = free_address()
    settings = {"REPORTING_DISABLED": "true", "REPORTING_ENABLED": "false", "MONITOR_STORE_ENABLED": "false"}
    settings |= {"BIND_ADDRESS": free_address(), "HTTP_BIND_ADDRESS": server}
    settings |= {f"{name}_DIR": str(folder / name) for name in ("META", "DATA", "DATA_WAL")}
    environment = os.environ | {f"INFLUXDB_{name}": value for name, value in settings.items()}
    with running("influxd", "run", "-config", os.devnull, env=environment):
        eventually(lambda: ask(server, "query", b"", q=first_query))
        yield server
