"""Work over many processes: local workers, any executor, and MPI."""
