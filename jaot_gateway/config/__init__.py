"""What gateway.yaml may say, and how the file is read."""

from jaot_gateway.config.loader import ConfigError, load_config, parse_config
from jaot_gateway.config.settings import Config

__all__ = ["Config", "ConfigError", "load_config", "parse_config"]
