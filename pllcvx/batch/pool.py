"""The default workers. None of them runs the user's script again, so it needs no `__main__` guard."""

import multiprocessing
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any

from .worker import start_worker


class _FreshProcess(SpawnProcess):
    def start(self) -> None:
        main = sys.modules["__main__"]
        sys.modules["__main__"] = ModuleType("__main__")  # the child imports whatever file this module names
        try:
            super().start()
        finally:
            sys.modules["__main__"] = main


class _FreshContext(SpawnContext):
    Process = _FreshProcess


@contextmanager
def local_pool(workers: int, may_spawn: bool) -> Iterator[Executor]:
    """Forked processes where that is safe, else new interpreters if `may_spawn`, else threads.

    Threads share the interpreter, so only their solver calls overlap.
    """
    context: Any = None
    if not multiprocessing.current_process().daemon and not getattr(sys, "frozen", False):
        if sys.platform == "linux" and threading.active_count() == 1:
            context = multiprocessing.get_context("fork")
        elif may_spawn:
            context = _FreshContext()
    stop = threading.Event() if context is None else context.Event()
    pool: Executor
    if context is None:
        pool = ThreadPoolExecutor(workers, initializer=start_worker, initargs=(stop, False))
    else:
        pool = ProcessPoolExecutor(workers, context, initializer=start_worker, initargs=(stop, True))
    try:
        yield pool
    except BaseException:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()
