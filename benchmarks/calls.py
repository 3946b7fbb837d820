"""thiele's Python functions on a bench's run.toml. Timing these leaves out the start-up, which no size changes."""

import shutil

import thiele
from benchmarks import company, portfolios


def write_unit_linked(bench, policies, paths, years):
    book = company.unit_linked_book(bench, portfolios.unit_linked_policies(policies).assign(term=years))
    company.write_run(bench, company.scenarios(paths, years) | company.RANDOM_MORTALITY, {"savings": book})


def value(bench, **options):
    """From an empty store to the reserves, with the results saved."""
    return _afresh(bench, thiele.value, only="reserves", **options)


def generate(bench, **options):
    return _afresh(bench, thiele.generate, **options)


def _afresh(bench, function, **options):
    run, store, out = (bench.folder / name for name in ("run.toml", "thiele-store", "thiele-results"))
    for folder in (store, out):
        if folder.exists():
            shutil.rmtree(folder)
    return bench.call(lambda: function(run, store=store, out=out, **options))
