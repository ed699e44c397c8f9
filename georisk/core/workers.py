"""Where the heavy jobs run: on this machine's cores, or on a Dask cluster."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

from georisk import __version__
from georisk.core.cache import Arrays, Cache
from georisk.core.errors import GeoriskError, InputError
from georisk.core.fingerprints import code_version

Shared = TypeVar("Shared")
Job = TypeVar("Job")
Result = TypeVar("Result")
PATIENCE = 5  # s to wait for a scheduler
MOST_WAITING = 256  # threads that each wait for one job's result, to put it in the cache


def _in_order(futures: Iterator[Any], ahead: int) -> Iterator[Any]:
    """The futures' results, in order. Taking a future from the iterator starts its job.

    Only `ahead` jobs are started before their results are wanted, so that few results wait in memory.
    """
    waiting: deque[Any] = deque()
    try:
        for future in futures:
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
    """The release, and a digest of its code. A cluster's workers must have the same."""
    return f"{__version__} ({code_version('**/*.py')[:8]})"


class _Sealed:
    """Hides a value from Dask, which would look through a dataclass or a tuple for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(function: Callable[[Any, Any], Result], shared: _Sealed, job: _Sealed) -> Result:
    return function(shared.value, job.value)


class _Starter(NamedTuple):
    start: Callable[[Any], Any]  # starts a job, and returns its future
    ahead: int  # how many jobs may be under way


@dataclass
class Workers:
    """Runs `function(shared, job)` for each of many jobs, on threads or else on the cluster of `client`."""

    threads: int = 1
    cache: Cache = field(default_factory=Cache)
    client: Any = None  # of dask.distributed
    # By the id of each shared value, its future on the cluster. The value is held too, so that its id lasts.
    _sent: dict[int, tuple[object, Any]] = field(default_factory=dict)

    def _submit(self, *call: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(*call, pure=False)

    def _start_on_cluster(self, function: Callable[[Shared, Job], Result], shared: Shared, job: Job) -> Any:
        # As a task's result, the shared part goes once to each worker, and outlives any worker that dies.
        if id(shared) not in self._sent:
            self._sent[id(shared)] = shared, self._submit(_unchanged, _Sealed(shared))
        _, shared_future = self._sent[id(shared)]
        return self._submit(_call, function, shared_future, _Sealed(job))

    @contextmanager
    def _starter(
        self, function: Callable[[Shared, Job], Result], shared: Shared, most: int | None
    ) -> Iterator[_Starter]:
        if self.client is not None:
            cluster_threads = sum(self.client.nthreads().values())
            yield _Starter(partial(self._start_on_cluster, function, shared), 2 * cluster_threads + 1)
            return
        threads = most or self.threads
        with ThreadPoolExecutor(threads) as pool:
            yield _Starter(lambda job: pool.submit(function, shared, job), threads + 1)

    def map(
        self, function: Callable[[Shared, Job], Result], shared: Shared, jobs: Iterable[Job]
    ) -> Iterator[Result]:
        """Each job's result, in the order of the jobs."""
        with self._starter(function, shared, None) as (start, ahead):
            yield from _in_order(map(start, jobs), ahead)

    def cached(
        self,
        function: Callable[[Shared, Job], Arrays],
        shared: Shared,
        jobs: Iterable[tuple[str, Job]],
        most: int | None = None,
    ) -> Generator[Arrays, None, None]:
        """As `map`, for jobs that each come with their key in the cache. `most` limits the local threads.

        A job that the cache holds is not run. Any other is put there as soon as it ends, whatever its turn.
        """
        with ThreadPoolExecutor(MOST_WAITING) as waiters, self._starter(function, shared, most) as starter:
            running: deque[Any] = deque(maxlen=starter.ahead + 1)

            def wait_and_keep(key: str, future: Any) -> Arrays:
                arrays = future.result()
                self.cache.put(key, arrays)
                return arrays

            def future_of(key: str, job: Job) -> Future[Arrays]:
                arrays = self.cache.get(key)
                if arrays is None:
                    running.append(starter.start(job))
                    return waiters.submit(wait_and_keep, key, running[-1])
                finished = Future[Arrays]()
                finished.set_result(arrays)
                return finished

            try:
                yield from _in_order((future_of(key, job) for key, job in jobs), starter.ahead)
            finally:
                for future in running:
                    future.cancel()


def _check_workers(client: Any, address: str) -> None:
    """A cluster must have workers, and each must have this very georisk."""
    try:
        versions = client.run(_version)
    except ImportError:
        versions = {"a worker": "none"}
    if not versions:
        raise InputError(f"{address}: the scheduler has no workers. Start some with `dask worker {address}`.")
    differing = {name: version for name, version in versions.items() if version != _version()}
    if differing:
        name, version = differing.popitem()
        raise InputError(
            f"{address}: {name} has georisk {version}, not {_version()}. Install the same on all."
        )


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """A client of the Dask scheduler at this address."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--scheduler needs an extra. Run: pip install "georisk[dask]"') from None
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers there ({str(error).splitlines()[0]}). Start one with "
            "`dask scheduler`, and give its address, as tcp://HOST:8786."
        ) from None
    with client:
        _check_workers(client, address)
        try:
            yield client
        except (KilledWorker, CancelledError, ConnectionError) as error:
            raise GeoriskError(
                f"{address}: the cluster lost a job ({error}). Run again to go on from there."
            ) from None


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # On Linux, a container may allow fewer than the machine has.
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def open_workers(threads: int | None, scheduler: str | None, cache: Cache) -> Iterator[Workers]:
    """Workers with a thread for each core unless `threads` is given, and the cluster of any `scheduler`."""
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}. Give 1 or more.")
    with _connected(scheduler) if scheduler else nullcontext() as client:
        yield Workers(threads or _usable_cores(), cache, client)
