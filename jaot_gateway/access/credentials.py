"""Finds the token in a request. Pure functions."""

from jaot_gateway.errors import Unauthorized
from jaot_gateway.wire.headers import RequestHeaders, list_items

# Browsers can't set headers on a WebSocket, so they offer the token as a subprotocol.
SUBPROTOCOL_PREFIX = b"bearer."


def missing_token() -> Unauthorized:
    return Unauthorized(
        "Missing Authorization header; send `Authorization: Bearer <API key or access token>`",
        reason="token_missing",
    )


def offered_subprotocols(headers: RequestHeaders) -> tuple[list[bytes], list[bytes]]:
    """Those that carry a token, and the real ones."""
    offered = list_items(headers.named.get(b"sec-websocket-protocol", b""))
    carriers = [each for each in offered if each.lower().startswith(SUBPROTOCOL_PREFIX)]
    return carriers, [each for each in offered if not each.lower().startswith(SUBPROTOCOL_PREFIX)]


def bearer_token(headers: RequestHeaders) -> bytes | None:
    authorization = headers.named.get(b"authorization")
    if authorization is None:
        carriers = offered_subprotocols(headers)[0] if headers.wants_websocket else None
        return carriers[0][len(SUBPROTOCOL_PREFIX) :] if carriers else None
    token = authorization[7:].lstrip(b" ")
    if not token or authorization[:7].lower() != b"bearer ":
        raise Unauthorized(
            "The Authorization header must be `Bearer <token>`, with the Bearer prefix",
            reason="scheme_wrong",
        )
    return token
