"""Proved least-squares fits as the data grow: `python -m benchmarks.fitting`.

Each fit runs in a process of its own. Set-up is a call that stops after the first box; the proof's
time includes it, and the steps that are built later. Memory is the growth of the process's peak.
"""

import argparse
import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import dcover
from benchmarks.perturbed_problems import MODELS, noisy_data
from benchmarks.solvers import timed


def fit(name, count):
    model, _, bounds = MODELS[name]
    times, data = noisy_data(name, count, np.random.default_rng(0))

    def solve(**options):
        return dcover.minimize(
            lambda x: np.sum((model(x, times, np) - data) ** 2), bounds, progress=False, **options
        )

    dcover.minimize(np.sum, [(0, 1)])
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    _, setup = timed(lambda: solve(maxfun=1))
    result, seconds = timed(lambda: solve(time_limit=300))
    megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    proof = f"{seconds:.2f}" if result.success else "unproved"
    problem = f"| {name} | {len(bounds)} | {count:,} |"
    return f"{problem} {setup:.2f} | {proof} | {result.nboxes:,} | {megabytes:.0f} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[1000, 10_000])
    print("| Model | Parameters | Points | Set-up, s | Proof, s | Boxes | Memory, MB |")
    print("|---|" + "--:|" * 6)
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name in MODELS:
            for count in parser.parse_args().counts:
                print(pool.submit(fit, name, count).result(), flush=True)


if __name__ == "__main__":
    main()
