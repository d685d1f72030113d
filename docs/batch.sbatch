#!/bin/bash
# A sweep as a Slurm job array:  sbatch docs/batch.sbatch SWEEP.toml --out DIR
#SBATCH --job-name=fastroute
#SBATCH --array=0-9
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

shard=$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN))/$SLURM_ARRAY_TASK_COUNT

# Slurm's warning reaches job steps only, hence srun.
srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" fastroute batch "$@" --shard "$shard"
code=$?

# 4 means that work remains, and above 128 that a signal ended the step. Slurm does not requeue
# a job that runs out of time, so the job asks for it.
if ((code == 4 || code > 128)) && ((${SLURM_RESTART_COUNT:-0} < 20)); then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit "$code"
