"""The worker's HTTP side: metrics, probes and the console."""
