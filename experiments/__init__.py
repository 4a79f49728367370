"""Demonstrations, benchmarks and sweeps, run as `python -m experiments <command>`."""
