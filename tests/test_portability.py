"""Keeps the sources free of what works on Linux only. No test runs on Windows or macOS."""

import ast
import os
import re
from collections import Counter

import pytest

import thiele
from storage.portable import names_a_device
from tests.support import ROOT, command

PACKAGES = ("thiele", "flows", "pipeline", "valuation", "esg", "storage")
POSIX_ONLY = re.compile(
    r"(fcntl|grp|pty|pwd|resource|termios)(\..*)?|(np|numpy)\.(longdouble|float128|long|ulong)"
    r"|os\.(fork\w*|get[eg]?[ug]id|getloadavg|killpg|mkfifo|nice|sched_\w+|setsid|statvfs|symlink|sysconf|uname)"
    r"|signal\.(SIG(ALRM|CHLD|HUP|KILL|PIPE|USR\d)|alarm|pause|setitimer)"
    r"|tempfile\.NamedTemporaryFile"  # Windows cannot open it a second time
)


def faults(source):
    """The lines that use what Windows lacks, or leave the encoding of a text file to the system."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names=names):
                found = any(POSIX_ONLY.fullmatch(name.name) for name in names)
            case ast.ImportFrom(module=module, names=names):
                found = any(POSIX_ONLY.fullmatch(f"{module}.{name.name}") for name in names)
            case ast.Attribute(value=ast.Name(id=module), attr=name):
                found = module in ("os", "signal", "np", "tempfile") and POSIX_ONLY.fullmatch(f"{module}.{name}")
            case ast.Call(func=ast.Attribute(attr="read_text" | "write_text")):
                found = not has_encoding(node)
            case ast.Call(func=ast.Attribute(attr="open") | ast.Name(id="open"), args=[*_, ast.Constant(str(mode))]):
                found = re.fullmatch(r"[rwax]t?\+?", mode) and not has_encoding(node)
            case _:
                found = False
        if found:
            yield node.lineno


def has_encoding(call):
    return any(keyword.arg == "encoding" for keyword in call.keywords)


def test_the_sources_use_nothing_that_only_linux_has():
    wrong = "import fcntl\nos.fork()\npath.read_text()\npath.open('w')\nfrom signal import SIGKILL\npath.open('wb')"
    assert sorted(faults(wrong)) == [1, 2, 3, 4, 5]
    sources = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    assert [f"{path}:{line}" for path in sources for line in faults(path.read_bytes())] == []


def test_every_file_of_the_project_can_exist_on_windows_and_macos():
    folders = (*PACKAGES, "tests", "docs", "benchmarks")
    names = [path.relative_to(ROOT).as_posix() for folder in folders for path in (ROOT / folder).rglob("*")]
    assert [name for name in names if names_a_device(name) or re.search(r'[<>:"|?*\\]|[. ](/|$)', name)] == []
    assert [name for name, count in Counter(map(str.lower, names)).items() if count > 1] == []


@pytest.mark.slow
def test_a_run_needs_no_default_encoding_and_prints_on_an_ascii_console():
    run = thiele.init("Müller & Søn", example="own-product")
    strict = {"PYTHONIOENCODING": "ascii", "PYTHONWARNDEFAULTENCODING": "1"}
    strict["PYTHONWARNINGS"] = "always::EncodingWarning"
    done = command("value", run, "--only", "reserves", "--out", run.parent / "résultats", env=os.environ | strict)
    assert done.returncode == 0, done.stderr
    assert "Reserve" in done.stdout and (done.stdout + done.stderr).isascii()
    assert [line for line in done.stderr.splitlines() if "EncodingWarning" in line and str(ROOT) in line] == []
