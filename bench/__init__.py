"""Benchmarks of fastroute and its peers. See `python -m bench --help`."""
