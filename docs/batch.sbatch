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
counts=$(srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" fastroute batch "$@" --shard "$shard" --json)
code=$?
echo "$counts"

# If any process of the step runs out of memory, even a worker that was replaced, srun's exit code
# hides the batch's. So the batch's own counts decide. It prints none if it was killed, or if it
# refused its input, which is exit code 2.
has() { grep -Eq "\"($1)\": *[1-9]" <<<"$counts"; }
if has 'pending|interrupted'; then
    code=4
elif [[ $counts == *\"statuses\"* ]]; then
    has failed && exit 2
    exit 0
fi

# Slurm does not requeue a job that runs out of time, so the job asks for it.
if ((code != 2 && ${SLURM_RESTART_COUNT:-0} < 20)); then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit "$code"
