"""Names in the run file, such as `model = "hull-white"`, and the classes that they stand for."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Mapping
from typing import Generic, TypeVar, cast

from storage.faults import refuse, suggestion
from storage.settings import Settings

Entry = TypeVar("Entry", bound=Settings)
Subclass = TypeVar("Subclass", bound=type[Settings])


class Registry(Generic[Entry]):
    """Classes by the default of their field `tag`. They register themselves from the modules of `package`."""

    def __init__(self, tag: str, package: str) -> None:
        self.tag = tag
        self._package = package
        self._classes: dict[str, type[Entry]] = {}
        self._discovered = False

    def register(self, entry: Subclass) -> Subclass:
        registered = cast(type[Entry], entry)
        self._classes[registered.model_fields[self.tag].default] = registered
        return entry

    def classes(self) -> Mapping[str, type[Entry]]:
        if not self._discovered:
            for module in pkgutil.iter_modules(importlib.import_module(self._package).__path__):
                importlib.import_module(f"{self._package}.{module.name}")
            self._discovered = True
        return dict(sorted(self._classes.items()))

    def class_of(self, raw: object) -> type[Entry]:
        classes = self.classes()
        if not isinstance(raw, Mapping):
            raise refuse("this must be a table of keys")
        name = raw.get(self.tag)
        if name is None:
            raise refuse("this key is missing", f"Choose from: {', '.join(classes)}.", key=self.tag)
        if not isinstance(name, str) or name not in classes:
            raise refuse(f"unknown {self.tag} {name!r}", suggestion(str(name), classes), key=self.tag)
        return classes[name]

    def parse(self, raw: object) -> Entry:
        return self.class_of(raw).parse(raw)

    def dump(self, entry: Entry) -> dict[str, object]:
        """The entry as JSON. Defaults are left out, so that a new optional key changes no id."""
        return {self.tag: getattr(entry, self.tag), **entry.model_dump(mode="json", exclude_defaults=True)}
