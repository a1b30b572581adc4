"""Wiring and processes: a supervisor, its workers, their listeners, reload and drain."""
