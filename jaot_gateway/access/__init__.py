"""Decides who gets in: one decision, for the gateway's own endpoints and for the proxy."""
