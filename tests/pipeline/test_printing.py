from dataclasses import replace

import pytest
import typer

import thiele
from tests.support import make_run
from thiele.commands.output import finish
from valuation.outcome import Gate, figure_of


def test_a_close_says_what_moved_and_whether_it_is_published(capsys):
    movement = figure_of("total", "reserve_movement", 1234.0, step="curve")
    results = replace(thiele.generate(make_run()), figures=(movement,), gates=(Gate("policies", False, "One less."),))
    with pytest.raises(typer.Exit):
        finish(results, as_json=False, closing=True)
    printed = capsys.readouterr()
    assert printed.out.endswith("2025-12-31 is not published.\n") and "Gate policies FAILED." in printed.err

    finish(replace(results, close="a/2025-12-31@1", gate_overrides={"policies": "Cancelled"}), False, closing=True)
    printed = capsys.readouterr()
    assert printed.out.endswith("Published a/2025-12-31@1\n") and "1,234" in printed.out
    assert "Gate policies was OVERRIDDEN (Cancelled)." in printed.err
