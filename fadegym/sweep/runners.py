"""Running cells on this machine or on a Dask cluster. Outcomes come as they are finished."""

import concurrent.futures
import contextlib
import sys
from collections.abc import Generator, Sequence

from fadegym._checks import brief
from fadegym.errors import InputError
from fadegym.sweep import processes
from fadegym.sweep.cells import Cell, Outcome, failure

Outcomes = Generator[tuple[Cell, Outcome], None, None]


def run_locally(cells: Sequence[Cell], workers: int) -> Outcomes:
    children = processes.Children()
    threads = concurrent.futures.ThreadPoolExecutor(workers)
    try:
        waiting = {threads.submit(children.run, cell): cell for cell in cells}
        for future in concurrent.futures.as_completed(waiting):
            yield waiting.pop(future), future.result()
    finally:
        children.close()
        threads.shutdown(cancel_futures=True)


def run_on_dask(cells: Sequence[Cell], address: str) -> Outcomes:
    """Dask itself runs a cell again if its worker is lost."""
    import distributed

    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        cause = failure(error).error
        raise InputError(f"no Dask scheduler answers at {brief(address)} ({cause})") from None
    with client:
        if not client.nthreads():
            print("Waiting for the cluster's first worker", file=sys.stderr, flush=True)
        waiting = dict(
            zip(client.map(processes.run_on_worker, cells, pure=False), cells, strict=True)
        )
        for future in distributed.as_completed(waiting, loop=client.loop):
            if future.cancelled():
                raise ConnectionError(f"lost the Dask scheduler at {address}; run the sweep again")
            try:
                outcome = future.result()
            except Exception as error:  # Such as a cell that has outlived too many workers.
                outcome = failure(error)
            yield waiting.pop(future), outcome
            future.release()
        with contextlib.suppress(OSError):
            client.run(processes.tidy_worker, on_error="ignore")
