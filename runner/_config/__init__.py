"""Pipeline files: YAML, the schema, versions, presets and overrides."""

from .config import Config
from .loader import load

__all__ = ["Config", "load"]
