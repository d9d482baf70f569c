"""Run many tasks that share one large input: here, in local processes, or on a cluster."""

import multiprocessing
import os
import pickle
import signal
import tempfile
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

import loky
from numba.core.event import install_timer

from .errors import InputError

Context = TypeVar("Context")
Task = TypeVar("Task")
Answer = TypeVar("Answer")

_START_S = 6.0  # for a new process to import the package and load its kernels
_SINGLE_THREADED = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
_KEPT_CONTEXTS = 2
_contexts: dict[str, Any] = {}


class TaskExecutor(Protocol):
    """A `concurrent.futures.Executor` or a Dask client."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any: ...


class _NeedsContext:
    """A worker's answer when it cannot see the file that holds the context."""


def run_tasks(
    function: Callable[[Context, Task], Answer],
    context: Context,
    tasks: Iterable[Task],
    *,
    executor: TaskExecutor | None = None,
    threads: bool = False,
) -> Generator[Answer, None, None]:
    """Yield `function(context, task)` for each task, in order. Tasks not yet begun end with the iterator.

    `function` must be importable and leave `context` unchanged, so that its answers do not depend on where it
    runs. `executor` is a `concurrent.futures.Executor` or a Dask client; each worker loads the context once.
    Without one, tasks run here until their pace shows that local processes would pay; or with `threads`, for a
    function that spends its time in kernels that release the GIL, on threads from the start.
    """
    waiting = deque(tasks)
    if executor is None and threads and min(local_workers(), len(waiting)) > 1:
        pool = ThreadPoolExecutor(local_workers())
        try:
            yield from pool.map(partial(function, context), waiting)
        finally:
            pool.shutdown(cancel_futures=True)
        return
    if executor is None:
        workers = local_workers()
        done, working_s = 0, 0.0
        while waiting and executor is None:
            answer, seconds = _timed(function, context, waiting.popleft())
            yield answer
            done += 1
            if done > 1:  # the first task pays for imports and caches
                working_s += seconds
                left_s = working_s / (done - 1) * len(waiting)
                if left_s * (1 - 1 / max(min(workers, len(waiting)), 1)) > _START_S:
                    executor = _local_pool(workers)
    if waiting:
        yield from _run_on(executor, function, pickle.dumps(context), waiting)


def _timed(function: Callable, context: Any, task: Any) -> tuple[Any, float]:
    """The answer and its seconds, without those of compiling, which no later task needs."""
    compiling_s: list[float] = []
    started = time.perf_counter()
    with install_timer("numba:compiler_lock", compiling_s.append):
        answer = function(context, task)
    return answer, time.perf_counter() - started - sum(compiling_s)


def _local_pool(workers: int) -> TaskExecutor:
    """A terminal sends Ctrl-C to the workers too, but it is for this process to decide what ends."""
    return loky.get_reusable_executor(
        workers,
        timeout=60,
        env={**_SINGLE_THREADED, "PP_RESILIENCE_WORKERS": "1"},
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )


def local_workers() -> int:
    setting = os.environ.get("PP_RESILIENCE_WORKERS", "").strip()
    if setting and not setting.isdigit():
        raise InputError(f"PP_RESILIENCE_WORKERS is {setting!r}. Set it to a number of processes.")
    if multiprocessing.current_process().daemon:  # a worker of the user's own pool may not start processes
        return 1
    return int(setting) if setting else loky.cpu_count()


def _run_on(executor: Any, function: Callable, packed: bytes, tasks: Iterable) -> Iterator:
    if not hasattr(executor, "submit"):
        raise InputError(f"executor is {executor!r}. Give a concurrent.futures.Executor or a Dask client.")
    token = uuid.uuid4().hex
    with ExitStack() as stack:
        source: Any
        if hasattr(executor, "scatter"):
            # A Dask task rather than scattered data: the scheduler can then make it again if a worker dies.
            source = executor.submit(bytes, packed, key=f"context-{token}")
        else:
            source = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)), token)
            source.write_bytes(packed)
        pending = deque((task, executor.submit(_run, function, token, source, task)) for task in tasks)
        stack.callback(lambda: [future.cancel() for _, future in pending])
        while pending:
            task, future = pending.popleft()
            answer = future.result()
            if isinstance(answer, _NeedsContext):
                answer = executor.submit(_run, function, token, packed, task).result()
            yield answer


def _run(function: Callable, token: str, source: bytes | Path, task: Any) -> Any:
    context = _contexts.get(token, _NeedsContext)
    if context is _NeedsContext:
        if isinstance(source, Path) and not source.exists():
            return _NeedsContext()
        context = _contexts[token] = pickle.loads(source.read_bytes() if isinstance(source, Path) else source)
        for old in list(_contexts)[:-_KEPT_CONTEXTS]:
            _contexts.pop(old, None)
    return function(context, task)
