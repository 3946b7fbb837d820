import weakref

import numpy as np
import pytest

from pipeline.executor import Executor
from valuation.runner import Sum


@pytest.mark.parametrize("blocks", [1, 2, 9, 65, 600])
def test_tallies_come_in_the_blocks_order_and_their_sums_do_not_depend_on_the_workers(blocks):
    terms = np.random.default_rng(1).lognormal(0, 10, blocks)

    def work(block):
        return {"by path": np.array([block]), "listed": [block], "sum": Sum(terms[block])}

    one, three = (Executor(workers).fold("Adding", blocks, lambda: work) for workers in (1, 3))
    assert one["by path"].tolist() == three["by path"].tolist() == three["listed"] == list(range(blocks))
    assert one["sum"].value == three["sum"].value == pytest.approx(terms.sum(), rel=1e-13)


def test_few_tallies_are_held_at_once():
    alive, counts = weakref.WeakValueDictionary(), []

    def work(block):
        alive[block] = by_policy = np.ones(10)
        counts.append(len(alive))
        return {"by policy": Sum(by_policy)}

    assert Executor(1).fold("Adding", 256, lambda: work)["by policy"].value[0] == 256
    assert max(counts) <= 16
