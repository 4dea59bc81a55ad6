"""The default detector: many views of a series, each judged against its own past."""
