"""The schema, built once for the tests and the references."""

from functools import cache

import thiele
from storage.tables.source import FileOptions

the_schema = cache(thiele.schema)


def keys_of(definition):
    """A table's own keys, and whether it has the options for reading a file besides."""
    keys, options = definition["properties"], FileOptions.model_fields.keys()
    if options <= keys.keys() and definition["title"] != "A table's file":
        return {name: key for name, key in keys.items() if name not in options}, True
    return keys, False
