"""Local workers end with their run, however it ends."""

import signal
import subprocess
import sys

import pytest

SCRIPT = """
import signal, time
from tariffopt.workers import Workers

def endless(shared, item):
    print("started", flush=True)
    time.sleep(300)

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    Workers(jobs=2).map(endless, None, range(6))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_no_worker_outlives_the_run(tmp_path, name):
    (tmp_path / "run.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "run.py"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
        try:
            assert run.stdout.readline().startswith(b"started")
            run.send_signal(getattr(signal, name))
            # The output ends only when every worker, which shares it, has ended.
            run.communicate(timeout=60)
        finally:
            run.kill()
    assert run.returncode == -getattr(signal, name)
