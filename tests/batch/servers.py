"""Real programs on loopback, for as long as a test needs them."""

import socket
import subprocess
import time
from contextlib import contextmanager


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
