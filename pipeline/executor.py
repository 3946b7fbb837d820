"""Runs blocks on Dask: on local threads, or with the same graph on a cluster."""

from __future__ import annotations

import importlib
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

from dask.system import CPU_COUNT
from dask.task_spec import List, Task
from dask.threaded import get
from threadpoolctl import threadpool_limits

from esg.numerics.memory import reuse_freed_memory
from pipeline.progress import Reporter
from storage.faults import refuse
from storage.location import Location
from valuation.runner import Tally, merge

_MOST_TASKS = 256
_MERGED_AT_ONCE = 8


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
        graph, working, whole = _graph(blocks, partial(_prepare, check, prepare))
        with self.reporter.bar(title, len(working)) as advance:
            if self._cluster:
                return dict(self._cluster.compute(graph, working, whole, advance))

            def finished(key: object, *_: object) -> None:
                if key in working:
                    advance()

            # A matrix product rounds differently on another number of threads. A BLAS must be loaded to be limited.
            importlib.import_module("scipy.linalg")
            with threadpool_limits(1):
                callbacks = [(None, None, None, finished, None)]
                return dict(get(graph, whole, num_workers=self.workers, callbacks=callbacks))


def _graph(blocks: int, prepare: Callable[[], object]) -> tuple[dict[Any, Task], list[Any], Any]:
    """The tasks, the keys of those that run blocks, and the key of the whole tally.

    Tallies are merged in a tree as they come, so that few are held at once, however many paths there are.
    """
    token, size = uuid.uuid4().hex, -(-blocks // _MOST_TASKS)
    shared = Task(f"prepare-{token}", prepare)
    level = [
        Task((f"blocks-{token}", first), _run_blocks, shared.ref(), first, min(first + size, blocks))
        for first in range(0, blocks, size)
    ]
    tasks, working = [shared, *level], [task.key for task in level]
    while len(level) > 1:
        groups = [level[first : first + _MERGED_AT_ONCE] for first in range(0, len(level), _MERGED_AT_ONCE)]
        level = [
            Task((f"merge-{token}", len(tasks) + number), merge, List(*(task.ref() for task in group)))
            for number, group in enumerate(groups)
        ]
        tasks += level
    return {task.key: task for task in tasks}, working, level[0].key


_Check = Callable[[], None] | None


def _prepare(check: _Check, prepare: Callable[[], Callable[[int], Tally]]) -> tuple[_Check, Callable[[int], Tally]]:
    if check:
        check()
    return check, prepare()


def _run_blocks(prepared: tuple[_Check, Callable[[int], Tally]], first: int, end: int) -> Tally:
    check, work = prepared
    reuse_freed_memory()
    if check:
        check()
    return merge(map(work, range(first, end)))
