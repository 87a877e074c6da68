"""Each module is one benchmark: run it as ``python -m benchmarks.NAME``."""
