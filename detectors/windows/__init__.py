"""Detectors that compare the latest few readings with the patterns seen before."""
