"""Local workers end with their run, however it ends."""

import signal
import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, signal, time
from tariffopt.workers import Workers

def endless(shared, item):
    lock = multiprocessing.Lock()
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
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        try:
            assert all(run.stdout.readline() for _ in range(2))
            run.send_signal(getattr(signal, name))
            # The output ends only when every worker, which shares it, has ended.
            _, errors = run.communicate(timeout=60)
        finally:
            run.kill()
    assert run.returncode == -getattr(signal, name)
    assert name == "SIGKILL" or b"leaked" not in errors
