"""Mapping a function over jobs, on this machine's cores or on a Dask cluster."""

import asyncio
import logging
import signal
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from unecho._errors import UnechoError, require_extra

Job = TypeVar("Job")
Result = TypeVar("Result")

# There is a process for each core already; more threads would only fight over them.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_TIMEOUT_S = 10
_INTERRUPT_CHECK_S = 0.5  # On Windows, Ctrl-C does not end a wait.
_WORKER_DIED = "the process working on it died"


@dataclass(frozen=True)
class Outcome(Generic[Job, Result]):
    """A finished job: `error` is None and `result` is what it returned, or `error` is why it failed."""

    job: Job
    result: Result | None = None
    error: BaseException | None = None


def map_jobs(
    function: Callable[[Job], Result], jobs: Iterable[Job], *, scheduler: str | None = None, workers: int | None = None
) -> Generator[Outcome[Job, Result], None, None]:
    """Yield the outcome of `function(job)` for every job, as each finishes. A failure does not stop the others.

    The jobs run on the Dask cluster at the address `scheduler`, or else on `workers` local processes (by default one
    for each core; a single worker is this process). `function`, jobs and results must be picklable. Closing the
    generator abandons the unfinished jobs.
    """
    jobs = list(jobs)
    if scheduler is not None:
        yield from _on_cluster(function, jobs, scheduler)
        return
    import loky  # here, so that commands with one job start without it

    workers = min(workers or loky.cpu_count(), len(jobs))
    yield from _on_processes(function, jobs, workers) if workers > 1 else _in_this_process(function, jobs)


def _in_this_process(function: Callable[[Job], Result], jobs: list[Job]) -> Iterator[Outcome[Job, Result]]:
    for job in jobs:
        try:
            outcome = Outcome(job, function(job))
        except Exception as error:
            outcome = Outcome(job, error=error)
        yield outcome


def _start_worker() -> Any:
    import loky

    # A worker that has grown, as one does by training, is replaced between jobs. loky would call that a leak.
    warnings.filterwarnings("ignore", "A worker was restarted", module="loky")
    # Ctrl-C reaches every process of the terminal, and only the parent should answer it.
    return loky.ProcessPoolExecutor(
        max_workers=1, env=_ONE_THREAD, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )


def _on_processes(function: Callable[[Job], Result], jobs: list[Job], count: int) -> Iterator[Outcome[Job, Result]]:
    # A pool fails all of its jobs when one process dies, so each worker is a pool of its own.
    workers = [_start_worker() for _ in range(count)]
    idle, waiting = list(range(count)), deque(jobs)
    running: dict[Future[Result], tuple[Job, int]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                job, slot = waiting.popleft(), idle.pop()
                running[workers[slot].submit(function, job)] = job, slot
            for future in wait(running, _INTERRUPT_CHECK_S, return_when=FIRST_COMPLETED).done:
                job, slot = running.pop(future)
                idle.append(slot)
                error = future.exception()
                if isinstance(error, BrokenExecutor):
                    workers[slot].shutdown()
                    workers[slot] = _start_worker()
                    error = UnechoError(_WORKER_DIED)
                yield Outcome(job, future.result()) if error is None else Outcome(job, error=error)
    finally:
        for slot, worker in enumerate(workers):
            worker.shutdown(kill_workers=slot not in idle)


async def _knock(address: str) -> None:
    """Raise if nothing answers at `address`. A Client that has failed to connect would hold up the program's exit."""
    import distributed

    security = distributed.Security().get_connection_args("client")
    connection = await distributed.comm.connect(address, timeout=_CONNECT_TIMEOUT_S, **security)
    await connection.close()


def _on_cluster(function: Callable[[Job], Result], jobs: list[Job], address: str) -> Iterator[Outcome[Job, Result]]:
    require_extra("cluster", "distributed")
    import distributed

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs a lost scheduler as a traceback
    try:
        asyncio.run(_knock(address))
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UnechoError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        # The scheduler gives the jobs of a worker that dies to the others.
        running = dict(zip(client.map(function, jobs, pure=False), jobs, strict=True))
        for future in distributed.as_completed(running, loop=client.loop):
            job = running.pop(future)
            if future.cancelled():
                raise UnechoError(f"lost the Dask scheduler at {address}")
            try:
                outcome = Outcome(job, future.result())
            except distributed.KilledWorker:
                outcome = Outcome(job, error=UnechoError(_WORKER_DIED))
            except Exception as error:
                outcome = Outcome(job, error=error)
            future.release()
            yield outcome
