"""How often sound sets fail any of the gates, for each rates model with an equity index. The target is under 1%.

An argument scales the number of sets.
"""

import sys
from contextlib import chdir
from tempfile import TemporaryDirectory

from tests.esg.rates_models import MODELS, YEARLY
from tests.esg.test_validation_suite import false_alarms


def main(scale=1.0):
    with TemporaryDirectory() as folder, chdir(folder):
        for model in MODELS:
            for steps_per_year, years, sets in ((1, 30, 1000), (12, 5, 500))[: 1 if model in YEARLY else 2]:
                count = round(sets * scale)
                alarms = false_alarms(model, steps_per_year, count, years)
                print(f"{model}, {years} years of {steps_per_year} steps: {alarms} of {count} sets fail", flush=True)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
