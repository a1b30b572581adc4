"""HTTP/1.1 connections, to clients and to backends. Knows nothing of authentication."""
