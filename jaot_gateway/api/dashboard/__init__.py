"""The dashboard at /_gateway/."""

from jaot_gateway.access.routes import Endpoint

ENDPOINTS: list[Endpoint] = []
