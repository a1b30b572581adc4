"""Measurements. docs/performance.md and docs/operations.md give their methods and figures."""
