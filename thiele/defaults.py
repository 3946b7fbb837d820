"""Where things go unless the user says otherwise. Both are relative to the current folder."""

import os

Place = str | os.PathLike[str]
STORE = "thiele-store"
OUT = "thiele-results"
