"""The worker and its peers on a real broker: `python -m benchmarks.worker`."""
