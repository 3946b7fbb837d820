"""10,000 paths in S3, on a scheduler and two workers that each have their own network namespace. Linux only.

Everything runs inside one more new namespace, whose bridge joins the three and leads nowhere else, so the machine's
own network is not touched. S3 is moto on that namespace's loopback, relayed to each of the others' by a socket file.
"""

import asyncio
import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from benchmarks.harness import Bench, this_clone
from benchmarks.measurement import Failure, Measurement, Unavailable

S3_PORT = 9000
SETTINGS = {
    "AWS_ENDPOINT_URL": f"http://127.0.0.1:{S3_PORT}",
    "AWS_ACCESS_KEY_ID": "dummy-access-key",
    "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
}
SELF = (sys.executable, "-m", "benchmarks.namespaces")


async def relay(direction):
    """`out` serves the socket file from moto, and `in` serves this namespace's loopback from the socket file."""

    async def copy(reader, writer):
        with suppress(OSError):
            while data := await reader.read(2**20):
                writer.write(data)
                await writer.drain()
        writer.close()

    async def serve(reader, writer):
        onward = (
            asyncio.open_connection("127.0.0.1", S3_PORT) if direction == "out" else asyncio.open_unix_connection("s3")
        )
        far_reader, far_writer = await onward
        await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))

    listening = (
        asyncio.start_unix_server(serve, "s3")
        if direction == "out"
        else asyncio.start_server(serve, "127.0.0.1", S3_PORT)
    )
    await (await listening).serve_forever()


def ip(*commands, inside=()):
    for command in commands:
        subprocess.run([*inside, "ip", *command.split()], check=True)


def namespace_of(process="self"):
    return Path(f"/proc/{process}/ns/net").readlink()


def isolated(bench):
    """Value the run on local threads and on the cluster. It must be called in a network namespace of its own."""
    from benchmarks.clusters import connect, dask, processes, wait_until

    ip("link set lo up", "link add hub type bridge", "address add 192.0.2.1/24 dev hub", "link set hub up")
    with processes(bench.folder) as start:

        def node(number):
            holder = start("unshare", "--net", "sleep", "infinity").pid
            wait_until(lambda: namespace_of(holder) != namespace_of(), "a namespace")
            inside, address = ("nsenter", "--target", str(holder), "--net"), f"192.0.2.{number}"
            ip(f"link add to{number} type veth peer name eth0 netns {holder}", f"link set to{number} master hub up")
            ip("link set lo up", f"address add {address}/24 dev eth0", "link set eth0 up", inside=inside)
            start(*inside, *SELF, "in")
            return inside, address

        start(sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(S3_PORT))
        start(*SELF, "out")
        inside, address = node(2)
        start(*inside, *dask("scheduler", address))
        for inside, address in map(node, (3, 4)):
            start(*inside, *dask("worker", address, "--nthreads", "1", "--no-nanny"))
        with connect(bench.folder, 2) as client:
            link = (os.readlink, "/proc/self/ns/net")
            namespaces = {*client.run(*link).values(), client.run_on_scheduler(*link), str(namespace_of())}

        import fsspec

        fsspec.filesystem("s3").mkdir("bucket")
        value = ("value", "run.toml", "--only=reserves")
        local, remote = bench.thiele(*value), bench.thiele(*value, "--store=s3://bucket/team", "--scheduler=at.json")
    same = local.result["figures"] == remote.result["figures"]
    return {"namespaces": len(namespaces), "same": same, "local": local.seconds, "remote": remote.seconds}


def measure(bench):
    from benchmarks.clusters import write_run

    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        raise Unavailable("It needs Linux with unshare, nsenter and ip.")
    paths = bench.scaled(10_000, 2)
    write_run(bench, paths)
    kept = {key: value for key, value in this_clone().items() if not (key.startswith("AWS_") or "proxy" in key.lower())}
    rights = ("--map-root-user",) if os.geteuid() else ()
    call = ("unshare", "--net", *rights, *SELF, "isolated", str(namespace_of()))
    if subprocess.run(call, cwd=bench.folder, env=kept | SETTINGS, check=False).returncode:
        raise Failure("The run in the namespaces ended with an error.")
    found = json.loads((bench.folder / "found.json").read_bytes())
    if not found["same"] or found["namespaces"] != 4:
        raise Failure(f"Four namespaces should give the figures of a local run: {found}.")
    yield Measurement(
        f"Reserves on {paths:,} paths of 60 years monthly, on local threads and disk", found["local"], "s"
    )
    work = "The very same figures from a scheduler and two workers in their own network namespaces, with moto as S3"
    yield Measurement(work, found["remote"], "s")


if __name__ == "__main__":
    if sys.argv[1:] in (["in"], ["out"]):
        asyncio.run(relay(sys.argv[1]))
    elif len(sys.argv) == 3 and sys.argv[1] == "isolated" and sys.argv[2] != str(namespace_of()):
        Path("found.json").write_text(json.dumps(isolated(Bench(Path.cwd()))), encoding="utf-8")
    else:
        sys.exit("Run it as: python -m benchmarks namespaces")
