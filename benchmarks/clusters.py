"""How fast `dcover.atoms` finds known minima: `python -m benchmarks.clusters PART`.

The known energies are given to the search only as `target`, which stops it and steers nothing.
"""

import argparse
import contextlib
import csv
import math
import os
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.optimize import basinhopping

from dcover.atoms import optimize
from dcover.atoms.landscape import Landscape
from dcover.atoms.potentials import Cluster

#: Tuning used seeds below 100.
FIRST_SEED = 1000
#: Sizes and ranges that the table lacks. The paper also ran rho = 8.
UNLISTED = [(n, 8.0) for n in (13, 25, 38, 55, 70, 80, 85)]
UNLISTED += [(57, 2.0), (73, 3.5), (64, 4.5), (97, 5.0), (112, 6.0), (72, 12.0), (66, 25.0)]
UNLISTED += [(140, 9.0)]


class Known(NamedTuple):
    potential: str
    n: int
    rho: float | None
    energy: float
    #: One unit of the last digit given.
    digit: float

    def reach(self, **options: Any) -> Any:
        # `optimize` itself allows for the rounding of six decimals.
        target = self.energy + (self.digit / 2 if self.digit > 2e-6 else 0)
        return optimize(self.n, self.potential, self.rho, target=target, progress=False, **options)

    def matches(self, energy: float) -> bool:
        return abs(energy - self.energy) <= self.digit

    def __str__(self) -> str:
        return f"n={self.n} " + (self.potential if self.rho is None else f"rho={self.rho:g}")


def known_minima() -> dict[tuple[int, float | None], Known]:
    lines = Path(__file__).with_name("cluster-minima.csv").read_text().splitlines()
    table = {}
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        n, rho = int(row["n"]), float(row["rho"]) if row["rho"] else None
        digit = 10.0 ** -(len(row["energy"].partition(".")[2]) or 6)
        table[n, rho] = Known(row["potential"], n, rho, float(row["energy"]), digit)
    return table


def headline(workers: int, seeds: range) -> None:
    """85 atoms at rho = 6. Each call starts and closes its own workers."""
    known, calls, searches = known_minima()[85, 6.0], [], []
    for seed in seeds:
        seconds, result = _timed(known, workers=workers, rng=seed, time_limit=120)
        calls.append(seconds if known.matches(result.fun) else math.inf)
        searches.append(result.history.seconds[-1])
        print(f"seed {seed}: {result.fun:.6f} in {seconds:.2f} s, by {result.found_by}", flush=True)
    print(f"found {np.isfinite(calls).sum()} of {len(seeds)}")
    print(f"whole call: {_spread(calls)}; search alone: {_spread(searches)}")


def table(workers: int, seeds: range) -> None:
    """Every known minimum, on one set of workers."""
    times, misses = [], 0
    with _cluster(workers) as where:
        for known in known_minima().values():
            for seed in seeds:
                seconds, result = _timed(known, rng=seed, time_limit=60, **where)
                missed = not known.matches(result.fun)
                times.append(seconds)
                misses += missed
                if missed or seconds > 1:
                    verdict = "MISSED" if missed else "found"
                    print(f"{known} seed {seed}: {verdict} in {seconds:.2f} s", flush=True)
    quick = sum(seconds <= 2 for seconds in times)
    print(f"{len(times)} runs, {misses} missed, {quick} within 2 s; {_spread(times)}")


def unlisted(workers: int, seeds: range) -> None:
    """With no published energy, one default call sets the target for the other seeds."""
    with _cluster(workers) as where:
        for n, rho in UNLISTED:
            began = time.perf_counter()
            first = optimize(n, rho=rho, rng=seeds.stop, progress=False, **where)
            line = f"n={n} rho={rho:g}: {first.fun:.6f} in {time.perf_counter() - began:.1f} s"
            known = Known("morse", n, rho, first.fun, 1e-6)
            runs = [_timed(known, rng=seed, time_limit=60, **where) for seed in seeds]
            others = [result.fun for _, result in runs if not known.matches(result.fun)]
            times = _spread([seconds for seconds, _ in runs])
            print(f"{line}; again: {times}; disagreeing: {others}", flush=True)


def kernel(workers: int, seeds: range) -> None:
    """Energy and gradient of 85 atoms, called from Python in double precision."""
    positions = known_minima()[85, 6.0].reach().positions
    positions += np.random.default_rng(0).normal(0, 0.03, positions.shape)
    landscape, scalar = Landscape(Cluster(85, 6.0)), numba.njit(fastmath=True)(_scalar_loop)
    rivals = (lambda: scalar(positions, 6.0), lambda: landscape.energy_and_gradient(positions))
    for slow, fast in zip(*(rival() for rival in rivals), strict=True):
        np.testing.assert_allclose(fast, slow, atol=1e-10)
    best = [math.inf, math.inf]
    for _ in range(100):
        for index, rival in enumerate(rivals):
            began = time.perf_counter()
            for _ in range(50):
                rival()
            best[index] = min(best[index], (time.perf_counter() - began) / 50e-6)
    print(f"scalar {best[0]:.1f} us, dcover {best[1]:.1f} us: {best[0] / best[1]:.1f} times")


def scipy(workers: int, seeds: range) -> None:
    """CPU time to the minimum against SciPy's basin hopping, both in this process."""
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        raise SystemExit("Set OPENBLAS_NUM_THREADS=1: spinning threads slow SciPy many times over.")
    cap = 5.0
    for case in ((38, 6.0), (55, 6.0), (38, 14.0), (55, 14.0)):
        known, ours, theirs = known_minima()[case], [], []
        for seed in seeds:
            began = time.process_time()
            assert known.matches(known.reach(rng=seed).fun)
            ours.append(time.process_time() - began)
            theirs.append(_hop_with_scipy(known, seed, cap))
        capped = sum(seconds >= cap for seconds in theirs)
        mine, other = statistics.median(ours), statistics.median(theirs)
        print(
            f"{known}: medians {mine * 1e3:.1f} ms and {other:.2f} s ({capped} of {len(seeds)}"
            f" stopped at {cap:g} s): {other / mine:.0f} times",
            flush=True,
        )


def _hop_with_scipy(known: Known, seed: int, cap: float) -> float:
    landscape, rng = Landscape(Cluster(known.n, known.rho)), np.random.default_rng(seed)

    def energy_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        energy, gradient = landscape.energy_and_gradient(x.reshape(-1, 3))
        return energy, gradient.ravel()

    def finished(_: np.ndarray, energy: float, accepted: bool) -> bool:
        return energy < known.energy + 1e-3 or time.process_time() - began >= cap

    began = time.process_time()
    basinhopping(
        energy_and_gradient,
        rng.uniform(-0.5, 0.5, 3 * known.n) * known.n ** (1 / 3),
        niter=10**9,
        T=0.8,
        stepsize=0.4,
        minimizer_kwargs={"method": "L-BFGS-B", "jac": True},
        callback=finished,
        seed=rng,
    )
    return time.process_time() - began


def _scalar_loop(positions: np.ndarray, rho: float) -> tuple[float, np.ndarray]:
    energy, gradient = 0.0, np.zeros_like(positions)
    for i in range(len(positions)):
        for j in range(i):
            dx = positions[i, 0] - positions[j, 0]
            dy = positions[i, 1] - positions[j, 1]
            dz = positions[i, 2] - positions[j, 2]
            distance = math.sqrt(dx * dx + dy * dy + dz * dz)
            decay = math.exp(rho * (1 - distance))
            energy += decay * (decay - 2)
            pull = 2 * rho * decay * (1 - decay) / distance
            gradient[i, 0] += pull * dx
            gradient[i, 1] += pull * dy
            gradient[i, 2] += pull * dz
            gradient[j, 0] -= pull * dx
            gradient[j, 1] -= pull * dy
            gradient[j, 2] -= pull * dz
    return energy, gradient


@contextlib.contextmanager
def _cluster(workers: int) -> Iterator[dict[str, Any]]:
    """The options that run a search on warm workers."""
    if workers == 1:
        yield {}
        return
    from distributed import Client

    with Client(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        optimize(13, client=client, progress=False)
        yield {"client": client}


def _timed(known: Known, **options: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = known.reach(**options)
    return time.perf_counter() - began, result


def _spread(seconds: list[float]) -> str:
    return f"median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s"


def main() -> None:
    parts = {part.__name__: part for part in (headline, table, unlisted, kernel, scipy)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    optimize(5, patience=10)  # Loads the kernels.
    parts[arguments.part](arguments.workers, range(FIRST_SEED, FIRST_SEED + arguments.seeds))


if __name__ == "__main__":
    main()
