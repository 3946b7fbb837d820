"""Runs blocks on Dask: on local threads, or with the same graph on a cluster."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import scipy.linalg  # noqa: F401 - its BLAS must be loaded before it can be limited
from dask.system import CPU_COUNT
from dask.task_spec import Task, TaskRef
from dask.threaded import get
from threadpoolctl import threadpool_limits

from pipeline.progress import Reporter
from storage.faults import refuse
from storage.location import Location
from valuation.runner import Tally, merge

_MOST_TASKS = 256


class Executor:
    """Use it as a context manager, which holds the connection to a cluster."""

    def __init__(
        self, workers: int | None = None, scheduler: str | None = None, reporter: Reporter | None = None
    ) -> None:
        if workers is not None and (workers < 1 or scheduler):
            raise refuse("workers is the number of local threads, at least 1", "A cluster brings its own workers.")
        self.workers = workers or CPU_COUNT
        self.scheduler = scheduler
        self.reporter = reporter or Reporter()
        self._cluster: Any = None

    def __enter__(self) -> Self:
        if self.scheduler:
            from pipeline.cluster import Cluster

            self._cluster = Cluster(self.scheduler, self.reporter.say)
        return self

    def __exit__(self, *_: object) -> None:
        if self._cluster:
            self._cluster.close()

    def fold(
        self, title: str, blocks: int, prepare: Callable[[], Callable[[int], Tally]], visible: Sequence[Location] = ()
    ) -> Tally:
        """Call `prepare` once, and what it returns for each block; merge the tallies in the blocks' order.

        How blocks are grouped depends on their number alone, so sums do not depend on the workers.
        `visible` are objects that a cluster's workers must be able to see.
        """
        check = None
        if self._cluster:
            from pipeline.cluster import require_fit_worker, software

            check = partial(require_fit_worker, software(), tuple(visible))
        token = uuid.uuid4().hex
        size = -(-blocks // _MOST_TASKS)
        shared = f"prepare-{token}"
        graph: dict[Any, Task] = {shared: Task(shared, partial(_prepare, check, prepare))}
        for number, first in enumerate(range(0, blocks, size)):
            key = (f"blocks-{token}", number)
            graph[key] = Task(key, _run_blocks, TaskRef(shared), first, min(first + size, blocks))
        keys = list(graph)[1:]
        with self.reporter.bar(title, len(keys)) as advance:
            if self._cluster:
                return merge(self._cluster.compute(graph, keys, advance))

            def finished(key: object, *_: object) -> None:
                if key != shared:
                    advance()

            # A matrix product rounds differently on another number of threads.
            with threadpool_limits(1):
                callbacks = [(None, None, None, finished, None)]
                return merge(get(graph, keys, num_workers=self.workers, callbacks=callbacks))


_Check = Callable[[], None] | None


def _prepare(check: _Check, prepare: Callable[[], Callable[[int], Tally]]) -> tuple[_Check, Callable[[int], Tally]]:
    if check:
        check()
    return check, prepare()


def _run_blocks(prepared: tuple[_Check, Callable[[int], Tally]], first: int, end: int) -> Tally:
    check, work = prepared
    if check:
        check()
    return merge(map(work, range(first, end)))
