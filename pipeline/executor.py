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

_MOST_TASKS = 216  # that run blocks; with those that merge them, a graph has at most 256
_MERGED_AT_ONCE = 8
Prepare = Callable[[], Callable[[int], Tally]]
_Check = Callable[[], None] | None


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

    def fold(self, title: str, blocks: int, prepare: Prepare, visible: Sequence[Location] = ()) -> Tally:
        """Call `prepare` once, and what it returns for each block; merge the tallies in the blocks' order.

        How blocks are grouped depends on their number alone, so sums do not depend on the workers.
        `visible` are objects that a cluster's workers must be able to see.
        """
        graph, size = self._graph(visible), -(-blocks // _MOST_TASKS)
        shared = graph.prepared(prepare)
        runs = [graph.blocks(shared, range(first, min(first + size, blocks))) for first in range(0, blocks, size)]
        return self._compute(title, graph, graph.merged(runs))

    def fold_in_parts(
        self,
        title: str,
        blocks: int,
        parts: Sequence[Prepare],
        finish: Callable[[int, Tally], Tally],
        visible: Sequence[Location] = (),
    ) -> Tally:
        """The same with a task for each part and block. `finish` gets a block and its parts' merged tallies."""
        graph, finished = self._graph(visible), []
        prepared = [graph.prepared(part) for part in parts]
        for block in range(blocks):
            shares = graph.merged([graph.blocks(part, range(block, block + 1)) for part in prepared])
            finished.append(graph.add("finish", _finish, graph.check, finish, block, shares.ref()))
        return self._compute(title, graph, graph.merged(finished))

    def _graph(self, visible: Sequence[Location]) -> _Graph:
        if not self._cluster:
            return _Graph(check=None)
        from pipeline.cluster import require_fit_worker, software

        return _Graph(partial(require_fit_worker, software(), tuple(visible)))

    def _compute(self, title: str, built: _Graph, last: Task) -> Tally:
        graph, working, whole = built.tasks, built.working, last.key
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


class _Graph:
    """Tasks as they are added. Each that runs the user's work first calls `check` where it runs."""

    def __init__(self, check: _Check) -> None:
        self.check, self._token = check, uuid.uuid4().hex
        self.tasks: dict[Any, Task] = {}
        self.working: list[Any] = []
        """The keys of those that run blocks."""

    def add(self, name: str, function: Callable[..., object], *arguments: object) -> Task:
        task = Task((f"{name}-{self._token}", len(self.tasks)), function, *arguments)
        self.tasks[task.key] = task
        return task

    def prepared(self, prepare: Prepare) -> Task:
        return self.add("prepare", partial(_prepare, self.check, prepare))

    def blocks(self, prepared: Task, blocks: range) -> Task:
        task = self.add("blocks", _run_blocks, prepared.ref(), blocks)
        self.working.append(task.key)
        return task

    def merged(self, level: list[Task]) -> Task:
        """In a tree, as the tallies come, so that few are held at once, however many paths there are."""
        while len(level) > 1:
            groups = [level[first : first + _MERGED_AT_ONCE] for first in range(0, len(level), _MERGED_AT_ONCE)]
            level = [self.add("merge", merge, List(*(task.ref() for task in group))) for group in groups]
        return level[0]


def _prepare(check: _Check, prepare: Prepare) -> tuple[_Check, Callable[[int], Tally]]:
    if check:
        check()
    return check, prepare()


def _run_blocks(prepared: tuple[_Check, Callable[[int], Tally]], blocks: range) -> Tally:
    check, work = prepared
    reuse_freed_memory()
    if check:
        check()
    return merge(map(work, blocks))


def _finish(check: _Check, finish: Callable[[int, Tally], Tally], block: int, parts: Tally) -> Tally:
    if check:
        check()
    return finish(block, parts)
