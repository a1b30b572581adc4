"""Picks the usable public keys from a JSON Web Key Set (RFC 7517). No I/O."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import jwt

_MAX_KEYS = 100
_MIN_RSA_BITS = 2048  # RFC 7518 §3.3
_CURVES = {
    "ES256": ("EC", ["P-256"]),
    "ES384": ("EC", ["P-384"]),
    "ES512": ("EC", ["P-521"]),
    "EdDSA": ("OKP", ["Ed25519", "Ed448"]),
}
_KEY_MATERIAL = ("kty", "crv", "n", "e", "x", "y")


class KeysUnavailable(Exception):
    """The text is for the operator's log."""


@dataclass(frozen=True, slots=True)
class SigningKey:
    """Equal to the same key from a later fetch."""

    id: str | None
    algorithm: str
    material: str
    verifier: jwt.PyJWK = field(compare=False)


def usable_keys(document: dict[str, Any], algorithms: Sequence[str]) -> frozenset[SigningKey]:
    """One that is malformed, weak or meant for something else is passed over (RFC 7517 §5)."""
    entries = document.get("keys")
    if not isinstance(entries, list) or len(entries) > _MAX_KEYS:
        raise KeysUnavailable(f"the key set needs a `keys` list of at most {_MAX_KEYS}")
    signing = (entry for entry in entries if isinstance(entry, dict) and _is_for_signatures(entry))
    return frozenset(key for entry in signing for key in _keys_of(entry, algorithms))


def _is_for_signatures(entry: dict[str, Any]) -> bool:
    operations = entry.get("key_ops", ["verify"])
    return (
        entry.get("use", "sig") == "sig"
        and isinstance(operations, list)
        and "verify" in operations
        and isinstance(entry.get("kid"), str | None)
        and "d" not in entry  # with the private half published, anyone can sign
    )


def _suits(entry: dict[str, Any], algorithm: str) -> bool:
    key_type, curves = _CURVES.get(algorithm, ("RSA", []))
    return (
        entry.get("alg", algorithm) == algorithm
        and entry.get("kty") == key_type
        and (not curves or entry.get("crv") in curves)
    )


def _keys_of(entry: dict[str, Any], algorithms: Sequence[str]) -> Iterator[SigningKey]:
    material = {name: entry[name] for name in _KEY_MATERIAL if name in entry}
    for algorithm in algorithms:
        if _suits(entry, algorithm):
            with suppress(jwt.PyJWTError):
                verifier = jwt.PyJWK(material, algorithm)
                if entry["kty"] != "RSA" or verifier.key.key_size >= _MIN_RSA_BITS:
                    yield SigningKey(entry.get("kid"), algorithm, json.dumps(material), verifier)
