"""Who holds which secret, and what it opens."""

from base64 import b64decode
from collections.abc import Sequence
from dataclasses import dataclass, field
from hmac import compare_digest
from typing import Literal

Role = Literal["decide", "read", "admin"]


@dataclass(frozen=True)
class Token:
    name: str
    role: Role
    secret: str = field(repr=False)


def all_tokens(token: str | None, admin_token: str | None, named: Sequence[Token]) -> list[Token]:
    """Each of the two single tokens has the name of its setting."""
    singles = (
        Token("token", "decide", token or ""),
        Token("admin_token", "admin", admin_token or ""),
    )
    return [each for each in (*singles, *named) if each.secret]


def token_in(authorization: bytes, tokens: Sequence[Token]) -> Token | None:
    """A bearer token, or the password of HTTP Basic. Every secret is compared, in constant time."""
    scheme, _, given = authorization.partition(b" ")
    if scheme.lower() == b"basic":
        try:
            given = b64decode(given).partition(b":")[2]
        except ValueError:
            return None
    elif scheme.lower() != b"bearer":
        return None
    matches = [each for each in tokens if compare_digest(given, each.secret.encode())]
    return matches[0] if matches else None
