"""An S3 server that can be made to fail, Dask clusters and a Prefect server, all on loopback."""

import io
import json
import logging
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import httpx
import psutil

KEY, SECRET = "dummy-access-key", "dummy-secret-0123456789"
_CODES = {403: "AccessDenied", 500: "InternalError", 503: "ServiceUnavailable"}


class FaultyS3:
    """moto's server behind `fault(method, path)`, which may give an HTTP status to answer with instead.

    With a negative status the request is carried out, and only its answer is lost.
    """

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app

        self._moto = DomainDispatcherApplication(create_backend_app)
        self._lock = threading.Lock()  # S3's conditional put is atomic, and moto's is not
        self.fault, self.port = None, 0
        logging.getLogger("werkzeug").setLevel(logging.ERROR)

    def __call__(self, request, respond):
        with self._lock:
            body = request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            request["wsgi.input"] = io.BytesIO(body)
            status = self.fault and self.fault(request["REQUEST_METHOD"], request["PATH_INFO"])
            if not status:
                return list(self._moto(request, respond))
            if status < 0:
                list(self._moto(request, lambda *_: None))
        respond(f"{abs(status)} Fault", [("Content-Type", "application/xml")])
        return [f"<Error><Code>{_CODES[abs(status)]}</Code><Message>No, {KEY} {SECRET}</Message></Error>".encode()]

    def start(self):
        from werkzeug.serving import make_server

        self._server = make_server("127.0.0.1", self.port, self, threaded=True)
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    @property
    def environment(self):
        return {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_ENDPOINT_URL_S3": f"http://127.0.0.1:{self.port}",
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }


@dataclass
class RunningCluster:
    address: str
    scheduler: subprocess.Popen
    workers: list

    def execute(self, code, only_one=False, **names):
        """Run Python text on the workers."""
        from distributed import Client

        with Client(self.address, set_as_default=False) as client:
            client.run(exec, code, names, workers=sorted(client.nthreads())[: 1 if only_one else None])


@contextmanager
def dask_cluster(home, workers=2, environment=None, protocol="tcp"):
    """Started among a user's own `pipeline.py` and `flows/`, away from the run's files."""
    (home / "flows").mkdir(parents=True)
    for name in ("pipeline.py", "flows/__init__.py"):
        (home / name).write_text("MINE = True")
    shared = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard", "--protocol", protocol]

    def start(program, *options):
        call = [sys.executable, "-m", f"distributed.cli.dask_{program}", *shared, "--scheduler-file", "at.json"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        return subprocess.Popen([*call, *options], cwd=home, env=os.environ | (environment or {}), **quiet)

    processes = [start("scheduler", "--port", "0")]
    processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(workers)]
    try:
        from distributed import Client

        deadline = time.monotonic() + 120
        while not ((home / "at.json").exists() and (home / "at.json").read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.2)
        address = json.loads((home / "at.json").read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield RunningCluster(address, processes[0], processes[1:])
    finally:
        for process in processes:
            process.kill()
            process.wait()


def eventually(find, seconds=400):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if found := find():
                return found
        time.sleep(0.5)
    raise AssertionError("it did not happen")


@contextmanager
def running(*arguments, **options):
    process = psutil.Popen([sys.executable, "-m", *arguments], **options)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Patient(httpx.HTTPTransport):
    """Prefect's server answers 503 while another request holds its SQLite file, and expects its clients to retry."""

    def handle_request(self, request):
        for _ in range(600):
            response = super().handle_request(request)
            if response.status_code != 503:
                return response
            response.close()
            time.sleep(0.1)
        raise AssertionError(f"the server stayed busy for {request.url}")


def prefect_client(url):
    # No connection is kept, since the server may close an idle one just as it is used again.
    transport = Patient(trust_env=False, limits=httpx.Limits(max_keepalive_connections=0))
    return httpx.Client(base_url=url, transport=transport, timeout=60)


@contextmanager
def prefect_server(home):
    port = free_port()
    start = ("prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port), "--no-ui", "--analytics-off")
    with (
        running(*start, env=os.environ | {"PREFECT_HOME": str(home)}, cwd=home, stdout=subprocess.DEVNULL),
        prefect_client(f"http://127.0.0.1:{port}/api") as client,
    ):
        eventually(lambda: client.get("/health").is_success)
        yield client
