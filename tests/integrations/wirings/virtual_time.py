"""An event loop whose clock jumps to the next timer, so that a call is quick and ignores the machine's load."""

import asyncio
import selectors
import time
from unittest import mock

_LIMIT_S = 60


class _Selector(selectors.SelectSelector):
    elapsed_s = 0.0

    def select(self, timeout=None):
        if timeout is None or self.elapsed_s > _LIMIT_S:
            raise TimeoutError("the call hangs")
        self.elapsed_s += timeout
        return []


class _Loop(asyncio.SelectorEventLoop):
    def run_in_executor(self, executor, function, *arguments):
        """At once: while a thread worked, the clock would run away."""
        future = self.create_future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


def run(coroutine):
    selector, epoch_s = _Selector(), time.time()

    def elapsed_s():
        return 1000 + selector.elapsed_s

    clocks = {"monotonic": elapsed_s, "perf_counter": elapsed_s, "time": lambda: epoch_s + selector.elapsed_s}
    with mock.patch.multiple(time, **clocks), asyncio.Runner(loop_factory=lambda: _Loop(selector)) as runner:
        return runner.run(coroutine)


async def ticks(period_s, phase_s=0.0):
    """Yield at a steady pace, as a device does."""
    due_s = time.monotonic() + phase_s
    while True:
        due_s += period_s
        await asyncio.sleep(due_s - time.monotonic())
        yield
