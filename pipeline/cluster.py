"""The connection to a dask.distributed cluster."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin, as_completed

from storage.faults import ThieleError


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            self._client: Any = Client(address, set_as_default=False, timeout=20)
        except (OSError, ValueError) as error:
            raise ThieleError(f"No Dask scheduler answers at {address}. Check the address.") from error
        start_up, plugin = _start_up()
        try:
            self._client.run_on_scheduler(start_up)
            self._client.register_plugin(plugin, name="thiele")
        except ImportError as error:
            self.close()
            raise ThieleError(f"The cluster cannot import thiele ({error}). Install it there.") from error

    def close(self) -> None:
        self._client.close()

    def compute(self, graph: Mapping[Any, Any], keys: Sequence[Any], advance: Callable[[], None]) -> list[Any]:
        futures = self._client.get(graph, list(keys), sync=False)
        try:
            for future in as_completed(futures, loop=self._client.loop):
                if future.status != "finished":
                    future.result()
                advance()
            return list(self._client.gather(futures))
        except KilledWorker as error:
            raise ThieleError("Workers died repeatedly on one task. Give them more memory.") from error


def _start_up() -> tuple[Callable[[], None], WorkerPlugin]:
    """What each process of the cluster runs first.

    Defined here so that they travel by value: until they have run, `pipeline` may be a user's own module there.
    """

    def start_up() -> None:
        import importlib

        importlib.import_module("thiele.packages").claim()
        importlib.import_module("scipy.linalg")
        importlib.import_module("threadpoolctl").threadpool_limits(1)

    class StartUp(WorkerPlugin):
        def setup(self, worker: object) -> None:
            start_up()

    return start_up, StartUp()
