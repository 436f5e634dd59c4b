#!/usr/bin/env bash
# A search that outlives the queue's time limit:  sbatch deploy/slurm.sh solve model.py:loss --var ...
#
# Two minutes before the limit Slurm sends SIGTERM to the ranks. dcover saves and exits with 130,
# the job goes back into the queue, and its next turn resumes. A killed rank leads to the same.
#SBATCH --job-name=dcover
#SBATCH --ntasks=66
#SBATCH --mem-per-cpu=1G
#SBATCH --time=08:00:00
#SBATCH --signal=TERM@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

# Load the site's MPI and activate the environment that has dcover here.

interface=${DCOVER_INTERFACE:-ib0}
most_restarts=20

srun --kill-on-bad-exit python -m dcover.launch --interface "$interface" --tls \
    "$@" --checkpoint "dcover-$SLURM_JOB_ID.ckpt"
code=$?

if ((code > 128 && ${SLURM_RESTART_COUNT:-0} < most_restarts)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$code"
