"""The connection to a dask.distributed cluster."""

from __future__ import annotations

import asyncio
import functools
import importlib.metadata
import json
import logging
import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin
from distributed.client import ClosedClientError

from pipeline.stages.cache import code_hash
from storage.faults import PassingError, StoreError, ThieleError
from storage.location import Location
from storage.outages import patience, without_credentials

_PACKAGES = ("thiele", "dask", "distributed", "numba", "numpy", "pandas", "pydantic", "scipy")
_KEPT = "Run again: finished blocks and stages are kept."


class Cluster:
    """`address` is the scheduler's, or the scheduler file that it wrote."""

    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        self._address, self._say = without_credentials(address), say
        try:
            if address.endswith(".json"):
                address = json.loads(Path(address).read_bytes())["address"]
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", message="Mismatched versions")  # an error below, if it matters
                self._client: Any = Client(address, set_as_default=False, timeout=20)
        except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
            raise PassingError(
                f"No Dask scheduler answers at {self._address} ({without_credentials(str(error))}). "
                "Check the address and, for tls://, the certificates."
            ) from error
        try:
            self._start()
        except BaseException:
            self.close()
            raise

    def _start(self) -> None:
        start_up, plugin = _start_up()
        try:
            found = {"The scheduler": self._client.run_on_scheduler(start_up)}
            found |= {f"The worker {address}": theirs for address, theirs in self._client.run(start_up).items()}
            for who, theirs in found.items():
                require_same_software(who, theirs, software())
            self._client.register_plugin(plugin, name="thiele")
        except (ImportError, AttributeError) as error:
            raise ThieleError(f"The cluster cannot import this thiele ({error}). Install it there.") from error
        except OSError as error:
            raise PassingError(f"A process of the cluster at {self._address} was lost. {_KEPT}") from error

    def close(self) -> None:
        logging.getLogger("distributed.client").addFilter(_is_not_a_cancellation)
        with suppress(OSError):
            self._client.close()

    def compute(self, graph: Mapping[Any, Any], counted: Sequence[Any], key: Any, advance: Callable[[], None]) -> Any:
        """The result of `key`. `advance` is called as each of the `counted` tasks, on which it rests, ends."""
        futures = []
        try:
            with warnings.catch_warnings():
                # The policies are in the graph once, whatever the number of paths.
                warnings.filterwarnings("ignore", message="Sending large graph")
                futures = self._client.get(graph, [*counted, key], sync=False)
            self._wait(futures[:-1], futures[-1], advance)
            return futures[-1].result()
        except KilledWorker as error:
            raise ThieleError(f"Workers died repeatedly on one task. Give them more memory. {_KEPT}") from error
        except (CancelledError, ClosedClientError, OSError) as error:
            raise PassingError(f"The Dask scheduler at {self._address} was lost. {_KEPT}") from error
        finally:
            for future in futures:
                future.release()

    def _wait(self, counted: Sequence[Any], whole: Any, advance: Callable[[], None]) -> None:
        """Dask would wait for ever on a cluster that has no workers left."""
        most, running = patience("THIELE_CLUSTER_PATIENCE", 1800), list(counted)
        staffed = asked = time.monotonic()
        while True:
            time.sleep(0.02)
            done = whole.status == "finished"
            for future in [*running, whole]:
                if future.status in ("error", "cancelled"):
                    future.result()
            for future in [future for future in running if done or future.status == "finished"]:
                running.remove(future)
                if future.key != whole.key:
                    future.release()  # or its worker would keep the result after it has been merged
                advance()
            if done:
                return
            if self._client.status != "running":
                raise CancelledError
            if (now := time.monotonic()) > asked + 1:
                if self._client.nthreads():
                    staffed = now
                elif now - staffed > most:
                    raise PassingError(f"The cluster at {self._address} had no workers for {most:g} s. {_KEPT}")
                elif staffed == asked:
                    self._say(f"Waiting up to {most:g} s for workers")
                asked = now


def _is_not_a_cancellation(record: logging.LogRecord) -> bool:
    """Closing a client that is trying to reconnect makes Dask log a traceback, which would bury the cause."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


@functools.cache
def software() -> dict[str, str]:
    """What must be the same in every process for a cluster to give this machine's numbers."""
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"Python": "{}.{}".format(*sys.version_info), **versions, "thiele's source": code_hash()[:12]}


def require_same_software(who: str, theirs: Mapping[str, str], ours: Mapping[str, str]) -> None:
    if differences := [
        f"{name} {theirs.get(name)}, not {ours[name]}" for name in ours if theirs.get(name) != ours[name]
    ]:
        raise ThieleError(f"{who} has {'; '.join(differences)}. Install the same versions everywhere, and restart it.")


def require_fit_worker(client_software: Mapping[str, str], visible: Sequence[Location]) -> None:
    """Run by each task, since workers may join at any time."""
    from distributed import get_worker

    who = f"The worker {get_worker().address}"
    require_same_software(who, software(), client_software)
    for location in visible:
        try:
            reason = None if location.exists() else f"{location.url} is not there."
        except StoreError as error:
            reason = str(error)
        if reason:
            raise StoreError(
                f"{who} cannot see the store: {reason} Use an object store, with credentials on every worker, or a "
                "folder that has the same path on every machine."
            )


def _start_up() -> tuple[Callable[[], dict[str, str]], WorkerPlugin]:
    """What each process of the cluster runs first.

    Defined here so that they travel by value: until they have run, `pipeline` may be a user's own module there.
    """

    def start_up() -> dict[str, str]:
        import importlib

        importlib.import_module("thiele.packages").claim()
        importlib.import_module("scipy.linalg")
        importlib.import_module("threadpoolctl").threadpool_limits(1)
        return dict(importlib.import_module("pipeline.cluster").software())

    class StartUp(WorkerPlugin):
        def setup(self, worker: object) -> None:
            start_up()

    return start_up, StartUp()
