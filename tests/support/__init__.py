"""Real processes and sockets for tests to drive."""
