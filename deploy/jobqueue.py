"""Workers as Slurm jobs that come and go: `python deploy/jobqueue.py [INTERFACE]`.

Needs dask-jobqueue. The master stays in this process, and outlives the workers' time limits.
"""

import sys

import numpy as np
from dask_jobqueue import SLURMCluster
from distributed import Client

import dcover

WORKERS_LOST = 9


def eggholder(x):
    a, b = x[:-1], x[1:] + 47
    return -np.sum(b * np.sin(np.sqrt(abs(b + a / 2))) + a * np.sin(np.sqrt(abs(a - b))))


cluster = SLURMCluster(
    # A worker holds one pool, so each core gets a process of its own.
    cores=4,
    processes=4,
    # Dask pauses a worker at 80% of its share. Leave room above the 512 MB of a full pool.
    memory="6GB",
    walltime="01:00:00",
    interface=sys.argv[1] if len(sys.argv) > 1 else "ib0",
    security=True,
    scheduler_options={"dashboard_address": "127.0.0.1:8787"},
)
with cluster, Client(cluster) as client:
    # Unlike scale(), this replaces jobs that end.
    cluster.adapt(minimum_jobs=1, maximum_jobs=1)
    while True:
        client.wait_for_workers(1)
        result = dcover.minimize(eggholder, [(-512, 512)] * 7, client=client, checkpoint="egg.ckpt")
        # If the queue leaves the run without workers, it saves and returns. The same call resumes.
        if result.status != WORKERS_LOST:
            break
print(result)
