# The public names. __init__.py reads this list, and imports each name on first use.

from pipeline.closing.comparison import Comparison as Comparison
from pipeline.closing.published import PublishedClose as PublishedClose
from pipeline.exchange.exporting import Export as Export
from pipeline.results import Results as Results
from pipeline.results import SetReference as SetReference
from storage.cleaning import Removal as Removal
from storage.faults import Fault as Fault
from storage.faults import InputError as InputError
from storage.faults import ThieleError as ThieleError
from storage.manifest import InputFile as InputFile
from thiele.bonus import fair_bonus as fair_bonus
from thiele.closes import diff_closes as diff_closes
from thiele.closes import list_closes as list_closes
from thiele.closes import open_close as open_close
from thiele.closes import reproduce_close as reproduce_close
from thiele.editing import schema as schema
from thiele.examples import demo as demo
from thiele.examples import init as init
from thiele.exchange import export_scenarios as export_scenarios
from thiele.exchange import import_scenarios as import_scenarios
from thiele.explanation import explain as explain
from thiele.plotting import plot_fan as plot_fan
from thiele.runs import calibrate as calibrate
from thiele.runs import check as check
from thiele.runs import close as close
from thiele.runs import generate as generate
from thiele.runs import value as value
from thiele.scheduling import backfill as backfill
from thiele.scheduling import schedule as schedule
from thiele.sets import SetName as SetName
from thiele.sets import clean_store as clean_store
from thiele.sets import copy_scenarios as copy_scenarios
from thiele.sets import list_scenarios as list_scenarios
from thiele.sets import name_scenarios as name_scenarios
from thiele.sets import open_scenarios as open_scenarios
from thiele.sets import repair_scenarios as repair_scenarios
from thiele.sets import scenario_history as scenario_history
from thiele.sets import verify_scenarios as verify_scenarios
from valuation.fair_bonus import FairReturn as FairReturn
from valuation.outcome import Figure as Figure
from valuation.outcome import Gate as Gate

__version__: str
