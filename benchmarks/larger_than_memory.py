"""A 5 GB set, generated and valued on two workers that may use 1 GB each. The argument scales the set only."""

import sys

from benchmarks.clusters import BYTES_PER_PATH, connect, dask, processes, write_run
from benchmarks.harness import scratch_folder, timed

LIMIT = 10**9


def main(scale):
    def peak_memory():
        import resource

        return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    with scratch_folder() as folder, processes(folder) as start:
        write_run(folder, round(5 * LIMIT * scale / BYTES_PER_PATH))
        start(*dask("scheduler", "127.0.0.1", "--port", "0"))
        for _ in range(2):
            start(*dask("worker", "127.0.0.1", "--nthreads", "1", "--memory-limit", str(LIMIT)))
        with connect(folder, 2) as client:
            workers = set(client.nthreads())
            timed("Generation (the client)", folder, "generate", "run.toml", "--scheduler", "at.json")
            results = timed("Valuation (the client)", folder, "value", "run.toml", "--scheduler", "at.json")
            peaks, scheduler = client.run(peak_memory), client.run_on_scheduler(peak_memory)
        size = sum(file.stat().st_size for file in (folder / "thiele-store/sets").rglob("*") if file.is_file())
        print(f"The set has {size / 1e9:.2f} GB, {size / LIMIT:.1f} times a worker's limit.")
        print(f"Peak memory: workers {max(peaks.values()) / 1e9:.2f} GB, scheduler {scheduler / 1e9:.2f} GB.")
        print(*(row for row in results["figures"] if row["book"] == "total"), sep="\n")
        if set(peaks) != workers:
            sys.exit("A worker was restarted.")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 1.0)
