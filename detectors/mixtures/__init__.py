"""Hypothesis tests in mixtures of time series, after Michálek (1992)."""
