"""The former name of `ChangeDetector`, which `processor.cli.calibrate` imports."""

from detectors.sequential.change_detector import ChangeDetector

ChangeWatch = ChangeDetector
