"""Child processes that do not outlive their parent."""

import ctypes
import errno
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from hybridcast_online.errors import HybridcastError

LOOPBACK = "127.0.0.1"
_PR_SET_PDEATHSIG = 1


class Child:
    """A child process that writes to `log`, or else to our standard error.

    It runs in its own session, so Ctrl-C does not reach it and the parent chooses the order in which children stop.
    """

    def __init__(self, name: str, command: Sequence[str], env: Mapping[str, str], log: Path | None = None) -> None:
        self._name, self._log = name, log
        die_with_us = (
            partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, signal.SIGTERM) if sys.platform == "linux" else None
        )
        with log.open("wb") if log else nullcontext(sys.stderr) as output:
            self.process = subprocess.Popen(
                command,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                preexec_fn=die_with_us,
            )

    def check(self) -> None:
        if self.process.poll() is not None:
            lines = self._log.read_text(errors="replace").strip().splitlines() if self._log else []
            last_words = f": {lines[-1].removeprefix('Error: ').rstrip('.')}" if lines else ""
            raise HybridcastError(f"{self._name} ended with status {self.process.returncode}{last_words}.")

    def wait_until(self, started: Callable[[], bool], seconds: float = 120) -> None:
        deadline = time.monotonic() + seconds
        while not started():
            self.check()
            if time.monotonic() > deadline:
                raise HybridcastError(f"{self._name} did not start within {seconds:.0f} seconds.")
            time.sleep(0.05)

    def close(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(30)
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            self.process.kill()
            self.process.wait()


def reserve_ports(count: int) -> list[int]:
    """Loopback ports that the system gives to nobody else while this process lives, even between a server's restarts.

    Each is held by a socket that is bound and does not listen. Linux lets a server bind it by number all the same,
    since both set SO_REUSEADDR. Other systems do not, so there the ports are only free at the time of the call.
    """
    holders = [socket.socket() for _ in range(count)]
    for holder in holders:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((LOOPBACK, 0))
    ports = [holder.getsockname()[1] for holder in holders]
    for holder in holders:
        if sys.platform == "linux":
            holder.detach()  # It stays open until the process ends, and no child inherits it.
        else:
            holder.close()
    return ports


def check_port_free(port: int, flag: str) -> None:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError as error:
        cause = "is in use" if error.errno == errno.EADDRINUSE else "cannot be opened"
        raise HybridcastError(f"Port {port} {cause}; choose another with {flag}.") from None


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
