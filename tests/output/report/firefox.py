"""Firefox, through its own Marionette protocol. Playwright drives only a patched build."""

import json
import os
import socket
import subprocess
from contextlib import contextmanager

from tests.batch.servers import eventually

_PREFERENCES = {
    "marionette.port": 0,
    "network.dns.disabled": True,
    "network.connectivity-service.enabled": False,
    "ui.systemUsesDarkTheme": 1,
}


@contextmanager
def firefox(profile):
    """A function that sends one WebDriver command, and returns its value."""
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in _PREFERENCES.items())
    (profile / "user.js").write_text("".join(lines))
    command = ["firefox-esr", "--headless", "--marionette", "--no-remote", "--profile", profile]
    port = profile / "MarionetteActivePort"
    with subprocess.Popen(command, env=os.environ | {"HOME": str(profile)}, stdout=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: port.exists() and port.read_text())
            with (
                socket.create_connection(("127.0.0.1", int(port.read_text())), 60) as link,
                link.makefile("rb") as said,
            ):

                def receive():
                    return json.loads(said.read(int(b"".join(iter(lambda: said.read(1) or b":", b":")))))

                def send(name, **parameters):
                    message = json.dumps([0, 1, f"WebDriver:{name}", parameters]).encode()
                    link.sendall(b"%d:%s" % (len(message), message))
                    *_, error, answer = receive()
                    assert error is None, error
                    return answer.get("value")

                receive()
                send("NewSession")
                yield send
        finally:
            process.terminate()
