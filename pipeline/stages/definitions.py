"""The definition of a stored set."""

from __future__ import annotations

from esg.definition import SetDefinition
from esg.imported import load_definition
from storage.faults import InputError, StoreError
from storage.store import StoredSet


def definition_of(stored: StoredSet) -> SetDefinition:
    try:
        return load_definition(stored.manifest.definition)
    except (InputError, KeyError, TypeError, ValueError) as error:
        raise StoreError(
            f"This thiele does not know the model of scenario set {stored.manifest.id} ({error}). "
            f"The set was made by version {stored.manifest.code_version}."
        ) from error
