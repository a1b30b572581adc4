"""An authentication gateway and reverse proxy. Every module here is internal."""

__version__ = "0.1.0"
