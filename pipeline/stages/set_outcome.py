"""What the results say about a stored set, generated or imported."""

from __future__ import annotations

import numpy as np

from pipeline.stages.validation import validation_outcome
from storage.manifest import Manifest
from valuation.outcome import Outcome, exhibit


def set_outcome(manifest: Manifest) -> Outcome:
    record = manifest.validation
    outcome = validation_outcome(manifest)
    notes = list(record.get("import_notes", ()))
    if errors := record.get("interpolation"):
        tenors, typical, largest = errors["tenor"], errors["root_mean_square"], errors["largest"]
        notes.append(
            f"Bonds are interpolated between {len(tenors)} stored tenors. A zero rate that is left out is recovered to "
            f"{max(typical[:-1]):.2g} basis points (root mean square; at most {max(largest[:-1]):.2g}), and the "
            f"{tenors[-1]:g}-year one, by extrapolation, to {typical[-1]:.2g} (at most {largest[-1]:.2g})."
        )
        outcome.arrays[f"scenarios/{manifest.measure}/interpolation_error"] = exhibit(
            "Error in each stored zero rate when it is priced from the other tenors",
            "scenarios",
            "table",
            {"tenor": tenors, "statistic": ["root mean square", "largest"]},
            np.transpose([typical, largest]),
            "basis points",
        )
    outcome.notes += [f"Imported {manifest.measure.replace('_', '-')} set: {note}" for note in notes]
    return outcome
