"""10,000 paths in S3, on a scheduler and two workers that each have their own network namespace. Linux only.

Everything runs inside one more new namespace, whose bridge joins the three and leads nowhere else, so the machine's
own network is not touched. S3 is moto on that namespace's loopback, relayed to each of the others' by a socket file.
"""

import asyncio
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from benchmarks.harness import scratch_folder, timed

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


def main(scale):
    from benchmarks.clusters import connect, dask, processes, wait_until, write_run

    ip("link set lo up", "link add hub type bridge", "address add 192.0.2.1/24 dev hub", "link set hub up")
    with scratch_folder() as folder, processes(folder) as start:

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
        with connect(folder, 2) as client:
            link = (os.readlink, "/proc/self/ns/net")
            namespaces = {*client.run(*link).values(), client.run_on_scheduler(*link), str(namespace_of())}

        import fsspec

        fsspec.filesystem("s3").mkdir("bucket")
        write_run(folder, round(10_000 * scale))
        value = ("value", "run.toml", "--only", "reserves")
        local = timed("Local threads and a folder", folder, *value)
        remote = timed(
            "The cluster and S3 (the client)", folder, *value, "--store", "s3://bucket/team", "--scheduler", "at.json"
        )
    same = local["figures"] == remote["figures"]
    verdict = "identical" if same else "DIFFERENT"
    print(f"{len(namespaces)} network namespaces; {len(local['figures'])} figures, {verdict}.")
    if not same or len(namespaces) != 4:
        sys.exit(1)


if __name__ == "__main__":
    first, *rest = sys.argv[1:] or ["1"]
    if first in ("in", "out"):
        asyncio.run(relay(first))
    elif first == "isolated" and rest[1] != str(namespace_of()):
        main(float(rest[0]))
    else:
        kept = {
            name: value
            for name, value in os.environ.items()
            if not (name.startswith("AWS_") or "proxy" in name.lower())
        }
        rights = ("--map-root-user",) if os.geteuid() else ()
        call = ("unshare", "--net", *rights, *SELF, "isolated", str(float(first)), str(namespace_of()))
        environment = kept | SETTINGS | {"PYTHONPATH": str(Path(__file__).parents[1])}
        sys.exit(subprocess.run(call, env=environment, check=False).returncode)
