"""Control charts: detectors that hold each reading against a band or a limit."""
