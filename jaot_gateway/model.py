"""The records the gateway keeps, and the identity a request carries. Times are Unix seconds."""

import hashlib
import math
import secrets
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Generic, Literal, TypeVar
from urllib.parse import quote

Environment = Literal["live", "test"]
AuthMethod = Literal["api_key", "jwt", "external"]
AuditCategory = Literal["change", "login", "failed_login"]

KEY_PREFIXES: Mapping[Environment, str] = {"live": "ok_live_", "test": "ok_test_"}
KEYS_SCOPE = "keys"
ADMIN_SCOPE = "admin"
# RFC 6749 §3.3, less the comma, so that a list of scopes splits only one way.
SCOPE_PATTERN = r"^[!#-+\--\[\]-~]{1,100}$"
# Holds the dashboard's refresh token; the proxy keeps it from backends.
DASHBOARD_COOKIE = "jaot_dashboard"

IDENTITY_HEADERS = {
    "user_id": "X-Jaot-User-Id",
    "user_email": "X-Jaot-User-Email",
    "user_name": "X-Jaot-User-Name",
    "organization_id": "X-Jaot-Organization-Id",
    "organization_name": "X-Jaot-Organization-Name",
    "admin": "X-Jaot-Admin",
    "auth_method": "X-Jaot-Auth-Method",
    "key_id": "X-Jaot-Key-Id",
    "environment": "X-Jaot-Environment",
    "scopes": "X-Jaot-Scopes",
    "assertion": "X-Jaot-Assertion",
}
_SAFE_IN_HEADERS = bytes(range(0x20, 0x7F)).replace(b"%", b"")

T = TypeVar("T")


def new_id(kind: str) -> str:
    return f"{kind}_{secrets.token_hex(12)}"


def hash_key(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


@lru_cache(1024)
def _shared(text: str) -> str:
    """The first copy seen of an equal text, so that cached callers hold one between them."""
    return text


def _header_text(value: str) -> str:
    is_plain = value.isascii() and value.isprintable() and "%" not in value
    return value if is_plain else quote(value, _SAFE_IN_HEADERS, errors="replace")


def timestamp() -> float:
    """Now, to the millisecond: the precision that survives the store's JSON."""
    return round(time.time(), 3)


@dataclass(frozen=True, slots=True, kw_only=True)
class Organization:
    id: str
    name: str
    is_active: bool = True
    created_at: float


@dataclass(frozen=True, slots=True, kw_only=True)
class User:
    id: str
    email: str
    name: str
    organization_id: str
    is_admin: bool = False
    is_active: bool = True
    password_hash: str | None = field(default=None, repr=False)
    created_at: float


@dataclass(frozen=True, slots=True)
class Account:
    """A user with the organization it belongs to, read at one moment."""

    user: User
    organization: Organization

    @property
    def is_active(self) -> bool:
        return self.user.is_active and self.organization.is_active


@dataclass(frozen=True, slots=True, kw_only=True)
class ApiKey:
    id: str
    key_hash: str = field(repr=False)
    user_id: str
    name: str
    description: str = ""
    key_prefix: str
    last4: str = ""
    environment: Environment
    scopes: tuple[str, ...] = ()  # none: all that its user may do
    revoked: bool = False
    created_at: float
    expires_at: float | None = None
    replaced_by: str | None = None  # the key it was rotated into
    last_used_at: float | None = None

    @property
    def is_active(self) -> bool:
        return not self.revoked and (self.expires_at is None or self.expires_at > time.time())


@dataclass(frozen=True, slots=True, kw_only=True)
class Session:
    """One login. Its tokens work only while this record exists."""

    id: str
    user_id: str
    address: str
    user_agent: str
    created_at: float
    refreshed_at: float
    expires_at: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Actor:
    """Who makes a change, for the audit trail."""

    via: Literal["api_key", "jwt", "external", "password", "cli"]
    id: str | None = None
    name: str | None = None
    key_id: str | None = None
    address: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class AuditEntry:
    id: str
    at: float
    category: AuditCategory
    action: str
    actor: Actor
    target_id: str | None
    target_name: str | None
    details: dict[str, Any]


@dataclass(frozen=True, slots=True)
class Paging:
    page: int = 1
    page_size: int = 20

    @property
    def offset(self) -> int:
        return (self.page - 1) * self.page_size


@dataclass(frozen=True, slots=True)
class Page(Generic[T]):
    items: list[T]
    total: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Identity:
    """Who is calling, and what this one credential may do."""

    user_id: str
    user_email: str
    user_name: str
    organization_id: str
    organization_name: str
    user_is_admin: bool
    method: AuthMethod
    scopes: frozenset[str] | None = None  # None: unscoped, so all that the user may do
    key_id: str | None = None
    environment: Environment | None = None
    session_id: str | None = None
    expires_at: float = math.inf  # of the token: no new request after this
    ends_at: float = math.inf  # of the key or login behind it: open streams close then
    header_block: bytes = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "header_block", self.encode_headers(IDENTITY_HEADERS))

    @classmethod
    def of(cls, account: Account, method: AuthMethod, **credential: Any) -> "Identity":
        return cls(
            user_id=account.user.id,
            user_email=account.user.email,
            user_name=account.user.name,
            organization_id=_shared(account.organization.id),
            organization_name=_shared(account.organization.name),
            user_is_admin=account.user.is_admin,
            method=method,
            **credential,
        )

    @property
    def is_admin(self) -> bool:
        return self.user_is_admin and self.has_scope(ADMIN_SCOPE)

    def has_scope(self, scope: str) -> bool:
        return self.scopes is None or scope in self.scopes

    def header_values(self) -> Iterator[tuple[str, str]]:
        """Each value a backend is told, percent-encoded, by its key in IDENTITY_HEADERS."""
        tells_scopes = self.method != "jwt"
        for name, value in (
            ("user_id", self.user_id),
            ("user_email", self.user_email),
            ("user_name", self.user_name),
            ("organization_id", self.organization_id),
            ("organization_name", self.organization_name),
            ("admin", "true" if self.is_admin else "false"),
            ("auth_method", self.method),
            ("key_id", self.key_id),
            ("environment", self.environment),
            ("scopes", " ".join(sorted(self.scopes or ())) if tells_scopes else None),
        ):
            if value is not None:
                yield name, _header_text(value)

    def encode_headers(self, names: Mapping[str, str]) -> bytes:
        return "".join(f"{names[key]}: {value}\r\n" for key, value in self.header_values()).encode()


@dataclass(frozen=True, slots=True)
class Change:
    """A record changed, so whatever was concluded from it must be concluded again."""

    kind: Literal["organization", "user", "key", "session", "everything"]
    id: str = ""
    user_id: str = ""

    def affects(self, identity: Identity) -> bool:
        match self.kind:
            case "organization":
                return identity.organization_id == self.id
            case "user":
                return identity.user_id == self.id
            case "key":
                return identity.key_id == self.id
            case "session":
                return identity.session_id == self.id
        return True
