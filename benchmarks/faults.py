"""The fault campaign: `python -m benchmarks.faults [--runs 100] [--seed 0]`.

Each run is a real proof on real processes. A seeded fault strikes it once. If that ends the
job, the same command is run again. The proof must come out right, and the volume that it has
covered must be the whole box exactly once, which shows a lost box even if it held no better point.
"""

import argparse
import collections
import contextlib
import faulthandler
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

from benchmarks.problems import PROBLEMS

PROBLEM = next(problem for problem in PROBLEMS if problem.name == "eggholder5")
ROOT = Path(__file__).parent.parent
HANG_SECONDS = 300
TIMING = {"DCOVER_CHECKPOINT_SECONDS": "0.1", "DCOVER_WORKER_TIMEOUT_SECONDS": "3"}
#: For each moment, the most calls that may pass before the fault, and the longest delay after.
MOMENTS = {"work": (30, 0.1), "give": (1, 0.001), "take": (1, 0.001), "snapshot": (1, 0.005)}


@dataclass
class Fault:
    #: "kill worker", "freeze worker" or "kill job".
    what: str
    #: "local" (workers=2), "mpirun" (4 ranks), "process", or "client": a standing cluster of three
    #: that restarts dead workers. It is the quickest by far, and so gets most of the runs.
    where: str
    moment: str
    calls: int = 1
    delay: float = 0.0
    folder: str = ""
    master: int = 0

    @classmethod
    def drawn(cls, generator):
        what = generator.choice(["kill worker", "freeze worker"] * 2 + ["kill job"])
        cheap = ["process"] if what == "kill job" else ["client"] * 8
        where = generator.choice(["local", "mpirun", *cheap])
        moment = generator.choice(["work", "snapshot"] if where == "process" else list(MOMENTS))
        calls, delay = MOMENTS[moment]
        delay *= generator.choice([0, generator.random()])
        return cls(what, where, moment, generator.randint(1, calls), delay)

    def strike(self):
        try:
            with open(Path(self.folder, "struck"), "x") as note:
                note.write(str(os.getpid()))
        except FileExistsError:
            return
        if self.what == "kill job":
            os.kill(self.master, signal.SIGKILL)
        os.kill(os.getpid(), signal.SIGSTOP if self.what == "freeze worker" else signal.SIGKILL)


class Doomed:
    """A search that sets off the fault. It dawdles, so that a short proof meets many events."""

    def __init__(self, search, fault):
        self.search, self.fault, self.calls = search, fault, 0

    def __getattr__(self, name):
        return getattr(self.search, name)

    def reached(self, moment):
        self.calls += moment == self.fault.moment
        if moment == self.fault.moment and self.calls == self.fault.calls:
            if self.fault.delay:
                threading.Timer(self.fault.delay, self.fault.strike).start()
            else:
                self.fault.strike()

    def work(self, iterations, incumbent, budget):
        self.reached("work")
        time.sleep(0.02)
        self.search.work(min(iterations, 80), incumbent, budget)

    def give(self, count):
        boxes = self.search.give(count)
        self.reached("give")
        return boxes

    def take(self, boxes):
        self.reached("take")
        self.search.take(boxes)

    def snapshot(self):
        yield from self.search.snapshot()
        self.reached("snapshot")


def prove(arguments, client):
    """The job that suffers the fault."""
    import dcover
    from benchmarks.faults import Doomed, Fault  # By name, so that workers can import them.
    from dcover.api.running import Run

    fault = Fault(**json.loads(arguments[0]) | {"master": os.getpid()})
    solve = Run.solve

    def solve_doomed(run, job, *rest):
        class DoomedJob(type(job)):
            def open(self, worker):
                return Doomed(super().open(worker), fault)

        job.__class__ = DoomedJob
        return solve(run, job, *rest)

    with mock.patch.object(Run, "solve", solve_doomed):
        result = dcover.minimize(
            lambda x: PROBLEM.f(x, np),
            PROBLEM.bounds,
            checkpoint=Path(fault.folder, "run.ckpt"),
            workers=2 if fault.where == "local" else 1,
            client=client,
            progress=False,
        )
    fields = {name: result[name] for name in ("success", "guarantee", "fun", "lower_bound")}
    fields["highest_bound"] = result.history.lower_bound.max()
    Path(fault.folder, "result.json").write_text(json.dumps(fields))
    return 0


def mpirun():
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return shutil.which("mpirun", path=folders)


def run_on(client, fault):
    """Run the job once in this process. A hang ends the campaign with a traceback."""
    client.wait_for_workers(2, timeout=HANG_SECONDS)
    faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
    try:
        with mock.patch.dict(os.environ, TIMING):
            prove([json.dumps(asdict(fault))], client)
    finally:
        faulthandler.cancel_dump_traceback_later()
        time.sleep(fault.delay)
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            os.kill(int(Path(fault.folder, "struck").read_text()), signal.SIGCONT)


def launch(fault):
    """Run the job once in processes of its own. Raises TimeoutExpired if it hangs."""
    command = [sys.executable, "-m", "benchmarks.faults", "--suffer", json.dumps(asdict(fault))]
    if fault.where == "mpirun":
        command = [mpirun(), "-n", "4", *command]
    with open(Path(fault.folder, "log"), "a") as log:
        job = psutil.Popen(command, cwd=ROOT, env=os.environ | TIMING, stdout=log, stderr=log)
    try:
        job.wait(HANG_SECONDS)
    except psutil.TimeoutExpired:
        for process in [*job.children(recursive=True), job]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        raise subprocess.TimeoutExpired(command, HANG_SECONDS) from None


def trial(fault, folder, client=None):
    """Returns "survived", "resumed" or "missed" (the proof ended first). Raises if wrong."""
    fault.folder = str(folder)
    answer, fate = Path(folder, "result.json"), "survived"
    if fault.where == "client":
        run_on(client, fault)
    else:
        launch(fault)
    if not Path(folder, "struck").exists():
        fate = "missed"
    elif not answer.exists():
        # MPI ends the whole job when a rank dies.
        assert fault.what == "kill job" or (fault.what, fault.where) == ("kill worker", "mpirun")
        launch(fault)
        fate = "resumed"
    result = json.loads(answer.read_text())
    assert result["success"] and result["guarantee"] == "proved", result
    assert result["lower_bound"] <= result["highest_bound"] <= PROBLEM.fstar, result
    assert abs(result["fun"] - PROBLEM.fstar) <= 1e-6, result
    with zipfile.ZipFile(Path(folder, "run.ckpt")) as saved:
        covered = json.loads(saved.read("header.json"))["counts"]["covered"]
    assert abs(covered - 1) < 1e-9, covered
    return fate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="those that the fault really hits")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    from distributed import Client

    from dcover.parallel.local import quiet_dask

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with quiet_dask(), Client(n_workers=3, threads_per_worker=1, **loopback) as client:
        return campaign(options.runs, random.Random(options.seed), client)


def campaign(runs, generator, client):
    tally = collections.Counter()
    while tally.total() < runs:
        fault = Fault.drawn(generator)
        with tempfile.TemporaryDirectory() as folder:
            try:
                fate = trial(fault, folder, client)
            except Exception as error:
                fate = "FAILED"
                print(repr(error), *(log.read_text() for log in Path(folder).glob("log")), sep="\n")
        print(f"{fault.what:14} {fault.where:8} in {fault.moment:9} {fate}", flush=True)
        tally[fault.what, fault.where, fate] += fate != "missed"
    for row, count in sorted((+tally).items()):
        print(f"{count:4}", *row)
    return any(fate == "FAILED" for _, _, fate in tally)


if __name__ == "__main__":
    if sys.argv[1:2] != ["--suffer"]:
        sys.exit(main())
    elif json.loads(sys.argv[2])["where"] == "mpirun":
        from dcover import launch as launcher

        sys.exit(launcher.main(sys.argv[2:], prove))
    else:
        sys.exit(prove(sys.argv[2:], None))
