import subprocess
import sys

import pytest

_PRESSING = """
import os, signal, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)
import polars as pl
from bwtrace.runtime.process import interrupt_once

def press(started):
    started.wait()
    time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGINT)

interrupt_once()
frame = pl.DataFrame({"a": range(100)})
for _ in range(30):
    try:
        started = threading.Event()
        threading.Thread(target=press, args=(started,)).start()
        started.set()
        while True:
            frame.filter(pl.col("a") > 3)
    except KeyboardInterrupt:
        frame.filter(pl.col("a") > 3)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_one_ctrl_c_during_a_query_interrupts_once():
    """A second KeyboardInterrupt would lose what `probe` had measured."""
    done = subprocess.run([sys.executable, "-c", _PRESSING], capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 0, done.stderr
