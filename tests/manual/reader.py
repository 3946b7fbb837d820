"""A reader who follows a page: saves its files, types its commands and runs its Python."""

import itertools
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import thiele
from tests.support import invoke
from tests.system.servers import eventually, free_port, prefect_client, running

_PORTS = ("4200", "8786", "8787")
_SET_ID = re.compile(r"\b[0-9a-f]{20}\b|(?<=sets/)ID\b")
_ON_PREFECT = ("demo", "close", "backfill", "schedule")


class Reader:
    """`stack` ends what is started with `&`. `bucket` stands for s3://bucket, and free ports for the usual ones."""

    def __init__(self, monkeypatch, stack, bucket):
        self.monkeypatch, self.stack = monkeypatch, stack
        self.stand_ins = {"s3://bucket": bucket, **{port: str(free_port()) for port in _PORTS}}
        self.names, self.printed = {}, ""

    def follow(self, block):
        if block.title == "output":
            for part in re.split(r"\.\.\.|\n", block.text):
                assert " ".join(part.split()) in " ".join(self.printed.split()), f"{block.place}:\n{self.printed}"
        elif block.title:
            file = Path(block.title.partition(", ")[0])
            file.parent.mkdir(parents=True, exist_ok=True)
            earlier = file.read_text(encoding="utf-8") if block.continues else ""
            file.write_text(earlier + self._local(block.text), encoding="utf-8")
        elif block.runs and block.language == "python":
            exec(compile(self._local(block.text), block.place, "exec"), self.names)
        elif block.runs:
            self.printed = ""
            for words, expected in block.commands():
                status, printed = self._type(*map(self._local, words))
                assert status == expected and "Traceback" not in printed, f"{block.place}: {' '.join(words)}\n{printed}"
                self.printed += printed

    def _local(self, text):
        """With this machine's places, and the id of the latest set for any id."""
        for theirs, ours in self.stand_ins.items():
            text = re.sub(rf"\b{theirs}\b", ours, text)
        store = os.environ.get("THIELE_STORE", "thiele-store")
        return _SET_ID.sub(lambda _: thiele.list_scenarios(store=store, measure="risk_neutral")[-1].id, text)

    def _type(self, *words):
        """The exit status, and what was printed."""
        match words:
            case ["cd", folder]:
                self.monkeypatch.chdir(folder)
            case ["export", assignment]:
                self.monkeypatch.setenv(*assignment.split("=", 1))
            case ["thiele", *arguments] if arguments[0] not in _ON_PREFECT:
                done = invoke(*arguments)
                return done.exit_code, done.output
            case ["dask" | "prefect", *_, "&"]:
                self._start(*words[:-1])
            case ["thiele" | "prefect", *_]:  # Prefect reads its settings once in a process
                call = [sys.executable, "-m", *words]
                done = subprocess.run(call, capture_output=True, encoding="utf-8", timeout=900, check=False)
                return done.returncode, done.stdout + done.stderr
            case _:
                raise AssertionError(f"Teach the reader `{' '.join(words)}`, or mark its block as not run.")
        return 0, ""

    def _start(self, *words):
        """Return when the next command can count on it."""
        process = self.stack.enter_context(running(*words))
        options = dict(itertools.pairwise(words))

        def ready():
            assert process.poll() is None, f"`{' '.join(words)}` has ended"
            if "--pool" in options:
                with prefect_client(os.environ["PREFECT_API_URL"]) as api:
                    return api.get(f"/work_pools/{options['--pool']}").is_success
            with socket.socket() as probe:
                return "--port" not in options or probe.connect_ex(("127.0.0.1", int(options["--port"]))) == 0

        eventually(ready)
