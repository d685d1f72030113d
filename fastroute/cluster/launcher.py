"""What the program that started this process says about the job. Needs no MPI."""

import os

# The innermost launcher comes first: inside a Slurm job, mpiexec starts its helpers with srun.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def launched_ranks() -> int | None:
    """How many copies of this command mpiexec or srun started, if one of them did."""
    sizes = (os.environ.get(name, "") for name in _SIZES)
    return next((int(size) for size in sizes if size.isdecimal()), None)
