"""Each cell runs in a child process on one thread, here or under a Dask worker alike.

So results depend on no worker's threads or settings, and a crash costs one cell at most.
Children are plain subprocesses, since a Dask worker may not start `multiprocessing` ones.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from typing import IO

from fadegym.sweep.cells import Cell, Outcome, compute, failure

ATTEMPTS = 3

_THREAD_SETTINGS = ("FADEGYM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CHILD = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as child; child.serve()"


class Children:
    """Runs cells for any number of threads. A child is kept between cells, with its caches."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: set[subprocess.Popen[bytes]] = set()
        self._closed = False

    def run(self, cell: Cell) -> Outcome:
        status = None
        for _ in range(ATTEMPTS):
            with self._lock:
                if self._closed:
                    break
                child = self._idle.pop() if self._idle else _start()
                self._busy.add(child)
            outcome = _ask(child, cell)
            with self._lock:
                self._busy.remove(child)
                if outcome is not None and not self._closed:
                    self._idle.append(child)
                    return outcome
            status = _end(child)
        return Outcome(error=f"its process died {ATTEMPTS} times, last with status {status}")

    def end_idle(self) -> None:
        with self._lock:
            while self._idle:
                _end(self._idle.pop())

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._busy:
                child.kill()
        self.end_idle()


_ON_WORKER = Children()


def run_on_worker(cell: Cell) -> Outcome:
    return _ON_WORKER.run(cell)


def tidy_worker() -> None:
    _ON_WORKER.end_idle()


def serve() -> None:
    """The child's side: cells come on standard input, and outcomes leave on standard output."""
    with open(os.dup(1), "wb") as answers, open(os.devnull, "w", encoding="utf-8") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        sys.stderr = nowhere  # The driver shows progress; a crash still reaches the descriptor.
        cells: queue.SimpleQueue[Cell] = queue.SimpleQueue()
        threading.Thread(target=_listen, args=(sys.stdin.buffer, cells), daemon=True).start()
        while True:
            cell = cells.get()
            try:
                outcome = compute(cell)
            except Exception as error:
                outcome = failure(error)
            pickle.dump(outcome, answers)
            answers.flush()


def _listen(requests: IO[bytes], cells: "queue.SimpleQueue[Cell]") -> None:
    """The input ends when the parent dies, however it dies; then no work is left running."""
    try:
        while True:
            cells.put(pickle.load(requests))
    finally:
        os._exit(0)


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-c", _CHILD, *sys.path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | dict.fromkeys(_THREAD_SETTINGS, "1"),
        start_new_session=True,  # Ctrl-C is for the driver alone.
    )


def _ask(child: "subprocess.Popen[bytes]", cell: Cell) -> Outcome | None:
    """None if the child has died."""
    assert child.stdin is not None
    assert child.stdout is not None
    try:
        pickle.dump(cell, child.stdin)
        child.stdin.flush()
        return pickle.load(child.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        return None


def _end(child: "subprocess.Popen[bytes]") -> int:
    child.kill()
    with contextlib.suppress(OSError), child:  # Leaving the block closes its pipes.
        pass
    return child.wait()
