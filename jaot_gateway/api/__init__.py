"""The endpoints that the gateway serves itself, as Tornado RequestHandlers."""
