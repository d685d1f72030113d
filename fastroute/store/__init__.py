"""Run files, atomic writes and exports."""
