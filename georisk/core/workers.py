"""Where the heavy jobs run: on this machine's cores, or on a Dask cluster."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from georisk import __version__
from georisk.core.cache import Arrays, Cache, code_version
from georisk.core.errors import GeoriskError, InputError

Shared = TypeVar("Shared")
Job = TypeVar("Job")
Result = TypeVar("Result")
PATIENCE = 5  # s to wait for a scheduler


def _in_order(started: Iterator[Any], ahead: int) -> Iterator[Any]:
    """Futures' results, with only a few started before they are wanted, so that few wait in memory."""
    waiting: deque[Any] = deque()
    try:
        for future in started:
            waiting.append(future)
            if len(waiting) > ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


def _unchanged(value: Shared) -> Shared:
    return value


def _version() -> str:
    return f"{__version__} ({code_version('**/*.py')[:8]})"


class _Sealed:
    """Dask would look through a dataclass or a tuple for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(function: Callable[[Any, Any], Result], shared: _Sealed, job: _Sealed) -> Result:
    return function(shared.value, job.value)


@dataclass
class Workers:
    threads: int = 1
    cache: Cache = field(default_factory=Cache)
    client: Any = None  # of dask.distributed
    _sent: dict[int, tuple[object, Any]] = field(default_factory=dict)

    @contextmanager
    def _starter(
        self, function: Callable[[Shared, Job], Result], shared: Shared, most: int | None
    ) -> Iterator[tuple[Callable[[Job], Any], int]]:
        """What starts a job, and how many may be under way."""
        if self.client is None:
            with ThreadPoolExecutor(most or self.threads) as pool:
                yield (lambda job: pool.submit(function, shared, job)), (most or self.threads) + 1
            return

        def send(*call: Any) -> Any:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                return self.client.submit(*call, pure=False)

        def start(job: Job) -> Any:
            # As a task's result, the shared part goes once to each worker, and outlives any that dies.
            if id(shared) not in self._sent:
                self._sent[id(shared)] = shared, send(_unchanged, _Sealed(shared))
            return send(_call, function, self._sent[id(shared)][1], _Sealed(job))

        yield start, 2 * sum(self.client.nthreads().values()) + 1

    def map(
        self, function: Callable[[Shared, Job], Result], shared: Shared, jobs: Iterable[Job]
    ) -> Iterator[Result]:
        with self._starter(function, shared, None) as (start, ahead):
            yield from _in_order(map(start, jobs), ahead)

    def cached(
        self,
        function: Callable[[Shared, Job], Arrays],
        shared: Shared,
        jobs: Iterable[tuple[str, Job]],
        most: int | None = None,
    ) -> Generator[Arrays, None, None]:
        """As `map`, for jobs with their keys in the store.

        Each result is stored as soon as it is finished.
        """
        with ThreadPoolExecutor(256) as keeper, self._starter(function, shared, most) as (start, ahead):

            def keep(key: str, future: Any) -> Arrays:
                self.cache.put(key, found := future.result())
                return found

            def find(key: str, job: Job) -> Future[Arrays]:
                if (found := self.cache.get(key)) is None:
                    started.append(start(job))
                    return keeper.submit(keep, key, started[-1])
                (done := Future[Arrays]()).set_result(found)
                return done

            started: deque[Any] = deque(maxlen=ahead + 1)
            try:
                yield from _in_order((find(key, job) for key, job in jobs), ahead)
            finally:
                for future in started:
                    future.cancel()


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--scheduler needs an extra. Run: pip install "georisk[dask]"') from None
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers there ({str(error).splitlines()[0]}). Start one with "
            "`dask scheduler`, "
            "and give its address, as tcp://HOST:8786."
        ) from None
    with client:
        try:
            versions = client.run(_version)
        except ImportError:
            versions = {"a worker": "none"}
        if not versions:
            raise InputError(
                f"{address}: the scheduler has no workers. Start some with `dask worker {address}`."
            )
        if other := {name: version for name, version in versions.items() if version != _version()}:
            name, version = other.popitem()
            raise InputError(
                f"{address}: {name} has georisk {version}, not {_version()}. Install the same on all."
            )
        try:
            yield client
        except (KilledWorker, CancelledError, ConnectionError) as error:
            raise GeoriskError(
                f"{address}: the cluster lost a job ({error}). Run again to go on from there."
            ) from None


@contextmanager
def open_workers(threads: int | None, scheduler: str | None, cache: Cache) -> Iterator[Workers]:
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}. Give 1 or more.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with ExitStack() as stack:
        yield Workers(
            threads or cores, cache, stack.enter_context(_connected(scheduler)) if scheduler else None
        )
