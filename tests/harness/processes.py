"""Running ebb and other programs, and waiting for them."""

import os
import re
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
EBB = os.environ.get("EBB", str(ROOT / "target/debug/ebb"))


def run(*command, check=True, timeout=90, **options):
    command = [str(word) for word in command]
    result = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert not check or result.returncode == 0, f"{command}\n{result.stdout}{result.stderr}"
    return result


def wait_for(condition, what, timeout=40):
    """Polls until `condition` gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.05)
    return result


def memory(pid, field="VmRSS"):
    """In bytes. VmHWM is the peak."""
    (kibibytes,) = re.findall(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kibibytes) * 1024


def cpu_time(pid):
    """In seconds, over all of its threads. The clock is that of clock_getcpuclockid(3)."""
    return time.clock_gettime(~pid << 3 | 2)


class Daemon:
    """A program in the background, with its output in a file."""

    def __init__(self, log, *command, **options):
        self.log = Path(log)
        with self.log.open("ab") as output:
            self.process = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                **options,
            )

    def output(self):
        return self.log.read_text(errors="replace")

    def wait_for(self, condition, what, timeout=40):
        def holds():
            assert self.process.poll() is None, self.output()
            return condition()

        return wait_for(holds, what, timeout)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.kill()
        assert "panicked" not in self.output(), self.output()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
