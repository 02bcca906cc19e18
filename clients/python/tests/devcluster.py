"""Runs `terrace dev` for the tests."""

import os
import random
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
PROGRAM = Path(os.environ.get("TERRACE_BIN") or PROJECT.parent.parent / "target/debug/terrace")
PATIENCE = 60


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


class DevCluster:
    def __init__(self, directory, port):
        self.directory = directory
        self.socket = directory / "sidecar-0.sock"
        self.addresses = [f"unix://{self.socket}", f"127.0.0.1:{port + 2}"]

    def environment(self):
        return {**os.environ, "TERRACE_SOCKET": str(self.socket)}

    def sidecar_pid(self, index):
        """After a restart the file names the old process for a while, or is empty."""

        def living():
            text = (self.directory / f"sidecar-{index}.pid").read_text().strip()
            return text and _state(text)[:1] not in ("", "Z") and int(text)

        return wait_until(living)

    def member_pids(self):
        return [int(path.read_text()) for path in self.directory.glob("*-[0-9]*-[0-9]*.pid")]

    def kill_sidecar(self, index, how=signal.SIGKILL):
        pid = self.sidecar_pid(index)
        os.kill(pid, how)
        wait_until(lambda: _state(pid) == "")

    def freeze(self, pids):
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        wait_until(lambda: all(_state(pid).startswith("T") for pid in pids))

    def thaw(self, pids):
        for pid in pids:
            if _state(pid):
                os.kill(pid, signal.SIGCONT)

    @contextmanager
    def frozen_sidecar(self, index):
        pids = [self.sidecar_pid(index)]
        try:
            self.freeze(pids)
            yield
        finally:
            self.thaw(pids)


def _state(pid):
    return subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()


def _free_ports(count):
    while True:
        first = random.randrange(10_000, 30_000)
        try:
            with ExitStack() as sockets:
                for port in range(first, first + count):
                    sockets.enter_context(socket.socket()).bind(("127.0.0.1", port))
        except OSError:
            continue
        return first


@contextmanager
def dev_cluster(spec, **variables):
    assert PROGRAM.is_file(), f"there is no {PROGRAM}: build it, or set TERRACE_BIN"
    # Another process may take a port before the sidecar does.
    for _ in range(3):
        # Not pytest's directory, whose path can be too long for a socket.
        with tempfile.TemporaryDirectory(prefix="terrace-") as name:
            directory, port = Path(name), _free_ports(4)
            log = directory / "output"
            command = [PROGRAM, "dev", "-f", spec, "--sidecars", "2", "--port", str(port), "--dir", directory]
            with log.open("w") as output:
                process = subprocess.Popen(
                    command, stdout=output, stderr=output, stdin=subprocess.DEVNULL, env=os.environ | variables
                )
            try:
                if _becomes_ready(process, log):
                    yield DevCluster(directory, port)
                    return
                said = log.read_text()
            finally:
                process.terminate()
                process.wait(PATIENCE)
    raise AssertionError(f"terrace dev did not start:\n{said}")


def _becomes_ready(process, log):
    wait_until(lambda: process.poll() is not None or "\nready" in "\n" + log.read_text())
    return process.poll() is None
