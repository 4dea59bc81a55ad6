"""The YAML configuration, validated."""

from processor.config.load import load_config
from processor.config.model import Config
from processor.config.rule import Rule
from processor.config.source import Source

__all__ = ["Config", "Rule", "Source", "load_config"]
