"""What the program that started this process says about the job. Needs no MPI."""

import os

# The innermost launcher comes first: inside a Slurm job, mpiexec starts its helpers with srun.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def launched_ranks() -> int | None:
    """Return how many copies of this command mpiexec or srun started, or None if neither did."""
    sizes = {name: os.environ.get(name, "") for name in _SIZES}
    if _typed_at_a_slurm_shell():
        # The shell is one task of a step, whose size it passes on. Hydra counts its own ranks.
        step = sizes.pop("SLURM_STEP_NUM_TASKS")
        if sizes["PMI_SIZE"] == step and "MPI_LOCALNRANKS" not in os.environ:
            del sizes["PMI_SIZE"]
    return next((int(size) for size in sizes.values() if size.isdecimal()), None)


def _typed_at_a_slurm_shell() -> bool:
    """Return whether this command was started from an interactive Slurm shell (`srun --pty`).

    A task that a further srun started from that shell does not count.
    """
    interactive = any(name.startswith("SLURM_PTY_") for name in os.environ)
    return interactive and os.environ.get("SLURM_TASK_PID") != str(os.getpid())
