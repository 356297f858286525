"""Child processes that can all be stopped at once, with the kernels that they have started."""

import contextlib
import subprocess
import threading

import psutil

_running: set[subprocess.Popen[str]] = set()
_changing = threading.Lock()
stopping = threading.Event()


def run(command: list[str], environment: dict[str, str]) -> tuple[int, str]:
    """The exit status and the error output. Raises `KeyboardInterrupt` if it is stopped."""
    with _changing:
        if stopping.is_set():
            raise KeyboardInterrupt
        # In a session of its own, or Ctrl+C would end it before its kernel could be found.
        process = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
        )
        _running.add(process)
    log = process.communicate()[1]
    with _changing:
        _running.remove(process)
    if stopping.is_set():
        raise KeyboardInterrupt
    return process.returncode, log


def stop_all() -> None:
    """Kill every child, since a kernel that is busy in a model may ignore SIGTERM."""
    with _changing:
        stopping.set()
        for process in _running:
            with contextlib.suppress(psutil.NoSuchProcess):
                parent = psutil.Process(process.pid)
                parent.suspend()  # so that it starts nothing more
                for each in [*parent.children(recursive=True), parent]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        each.kill()
