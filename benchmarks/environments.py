"""The peers' own environments, made in the user's cache folder from the versions in peers/environments.toml."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import platformdirs

from benchmarks.measurement import Unavailable

PEERS = tomllib.loads((Path(__file__).parent / "peers/environments.toml").read_text(encoding="utf-8"))


def title(peer):
    """The peer's name and version."""
    return PEERS[peer]["packages"][0].replace("==", " ")


def interpreter(peer):
    """The Python of the peer's environment, which is made if need be. Raises Unavailable if it cannot be."""
    digest = hashlib.sha256(json.dumps(PEERS[peer]).encode()).hexdigest()[:12]
    folder = platformdirs.user_cache_path("thiele-benchmarks") / f"{peer}-{digest}"
    python, finished = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python"), folder / "finished"
    if not finished.exists():
        print(f"Installing {title(peer)} into {folder}", file=sys.stderr, flush=True)
        _install(peer, *_find_python(PEERS[peer]["python"]), "-m", "venv", "--clear", folder)
        _install(peer, python, "-m", "pip", "install", "--quiet", *PEERS[peer]["packages"])
        finished.touch()
    return python


def _install(peer, *call):
    process = subprocess.run(call, capture_output=True, encoding="utf-8", errors="replace", check=False)
    if process.returncode:
        # The installer's words may name a private registry, so they stay out of the recorded reason.
        print(process.stderr, file=sys.stderr)
        raise Unavailable(f"{title(peer)} could not be installed.")


def _find_python(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates = [(sys.executable,), (f"python{version}",), ("py", f"-{version}")]
    candidates += [(str(path),) for path in sorted(pyenv.glob(f"versions/{version}.*/bin/python"))]
    for call in candidates:
        if shutil.which(call[0]):
            answer = subprocess.run([*call, "--version"], capture_output=True, check=False).stdout
            if answer.startswith(f"Python {version}.".encode()):
                return call
    raise Unavailable(f"It needs Python {version}, which is neither on the PATH nor in pyenv.")
