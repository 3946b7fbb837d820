"""Rereads a stored set against its checksums."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from pipeline.executor import Executor
from storage.store import StoredSet
from valuation.runner import Tally


def find_damage(stored: StoredSet, executor: Executor) -> list[str]:
    """One message for each object that is not as the manifest records it."""
    tally = executor.fold("Verifying", stored.cube.layout.blocks, partial(_prepare, stored))
    return [*stored.damage_in_metadata(), *tally["damage"]]


def _prepare(stored: StoredSet) -> Callable[[int], Tally]:
    return partial(_verify_block, stored)


def _verify_block(stored: StoredSet, block: int) -> Tally:
    return {"damage": stored.damage_in_block(block)}
