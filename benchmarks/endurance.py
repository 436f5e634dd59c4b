"""Memory and the cost of checkpoints in a long run: `python -m benchmarks.endurance`.

The proof is far too hard to finish. Resident memory is sampled 20 times a second. Time in
checkpoints is counted from the start of each to its end; on a cluster that overstates the cost,
since each worker pauses only while its own pool is written.
"""

import argparse
import collections
import contextlib
import tempfile
import threading
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

import dcover
from benchmarks.problems import eggholder
from dcover.search.checkpoint import Schedule

MEGABYTE = 2**20


def sample_memory(peaks, done):
    this = psutil.Process()
    while not done.wait(0.05):
        for process in [this, *this.children()]:
            with contextlib.suppress(psutil.Error):
                name = "this process" if process is this else "largest worker"
                peaks[name] = max(peaks[name], process.memory_info().rss / MEGABYTE)


def run(seconds, workers, memory, path):
    """The result, each process's peak memory, and the duration of each checkpoint."""
    peaks, done, saves = collections.Counter(), threading.Event(), []
    saved = Schedule.saved

    def timed(schedule, began):
        saves.append(time.monotonic() - began)
        saved(schedule, began)

    threading.Thread(target=sample_memory, args=(peaks, done), daemon=True).start()
    with mock.patch.object(Schedule, "saved", timed):
        result = dcover.minimize(
            lambda x: eggholder(x, np),
            [(-512, 512)] * 20,
            time_limit=seconds,
            workers=workers,
            checkpoint=path,
            method=dcover.Covering(memory=memory),
            progress=False,
        )
    done.set()
    return result, peaks, saves


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--megabytes", type=int, default=dcover.Covering().memory // MEGABYTE)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.ckpt")
        _, before, _ = run(0.1, options.workers, MEGABYTE, None)
        cap = options.megabytes * MEGABYTE
        result, peaks, saves = run(options.seconds, options.workers, cap, path)
        size = path.stat().st_size / MEGABYTE
    print(f"{result.nboxes:,} boxes; minimum in [{result.lower_bound:.2f}, {result.fun:.2f}]")
    for name, peak in peaks.items():
        print(f"{name}: {before[name]:.0f} MB with an empty pool, then at most", end=" ")
        print(f"{peak - before[name]:.0f} MB more; the cap is {options.megabytes} MB")
    *periodic, last = saves
    print(f"{len(periodic)} periodic checkpoints: {sum(periodic) / options.seconds:.1%} of the run")
    print(f"the last checkpoint, of {size:.0f} MB: {last:.1f} s, {last / options.seconds:.1%}")


if __name__ == "__main__":
    main()
