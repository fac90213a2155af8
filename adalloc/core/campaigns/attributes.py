"""A request's attributes, in the one form in which they are compared, sampled and stored.

`{"Country": "DE", "tags": ["cars", 18.0]}` is packed as `|country=de|tags=18=cars|`, where `|` and
`=` stand for bytes that no UTF-8 text has. A request without `attributes` has no bytes at all.
"""

import re
from collections.abc import Collection, Mapping
from decimal import Decimal
from functools import lru_cache
from hashlib import blake2b
from unicodedata import normalize

from adalloc.core.campaigns.spelling import SPELLERS
from adalloc.core.errors import InputError

END, BEFORE_VALUE = b"\xff", b"\xfe"
# In the sample, the value of an attribute that is not kept. It satisfies every condition.
HIDDEN = b"\xfd"

MAX_ATTRIBUTES = 500
MAX_VALUES = 10_000  # of all a request's attributes together
MAX_NAME_LENGTH = 200
MAX_VALUE_LENGTH = 10_000
# Of a longer value, such as a URL, only this many characters and a digest are compared and kept.
COMPARED_LENGTH = 200

_KEPT_BYTES = 4096  # of one request in the sample
_WHOLE_WITH_ZEROS = re.compile(r"(-?[1-9][0-9]*|0)\.0+")
_MAX_EXPONENT = 100
_SHORT = 200  # of a value whose keys are remembered


def text_of(value: object) -> str:
    """A text, a number or a flag, as it is written. Raises InputError."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool):
        return "true" if value else "false"
    if not isinstance(value, int | float | Decimal):
        raise InputError("must be a text, a number, a flag, or a list of those")
    number = Decimal(repr(value) if isinstance(value, float) else value)
    if not number.is_finite() or abs(number.adjusted()) > _MAX_EXPONENT:
        raise InputError("is not a usable number")
    text = f"{number:f}" if number else "0"
    return text.rstrip("0").removesuffix(".") if "." in text else text


def folded(text: str) -> str:
    """Without case, and with each accent written in one way."""
    return text.lower() if text.isascii() else normalize("NFC", normalize("NFD", text).casefold())


@lru_cache(maxsize=4096)
def name_key(name: str) -> bytes:
    if not 0 < len(name := name.strip()) <= MAX_NAME_LENGTH:
        raise InputError(f"a name must have 1 to {MAX_NAME_LENGTH} characters")
    return _encoded(folded(name))


def value_key(text: str) -> bytes:
    """`18.0` is `18`. But `01234` stays a postcode, and `1.10` a version that is not `1.1`."""
    if text.endswith("0") and (whole := _WHOLE_WITH_ZEROS.fullmatch(text)):
        text = whole[1]
    if len(text := folded(text)) <= COMPARED_LENGTH:
        return _encoded(text)
    if len(text) > MAX_VALUE_LENGTH:
        raise InputError(f"a value may have at most {MAX_VALUE_LENGTH:,} characters")
    digest = blake2b(_encoded(text), digest_size=8).hexdigest()
    return _encoded(f"{text[:COMPARED_LENGTH]}\N{HORIZONTAL ELLIPSIS}{digest}")


def pack_attributes(given: Mapping[str, object]) -> bytes:
    """Raises InputError, which names the attribute and never its value."""
    if len(given) > MAX_ATTRIBUTES:
        raise InputError(f"attributes: a request may have at most {MAX_ATTRIBUTES}")
    attributes: dict[bytes, set[bytes]] = {}
    room = MAX_VALUES
    for name, values in given.items():
        try:
            values = values if isinstance(values, list) else (values,)
            if (room := room - len(values)) < 0:
                raise InputError(f"a request may have at most {MAX_VALUES:,} values in all")
            keys = attributes.setdefault(key := name_key(name), set())
            for value in values:
                is_short = len(value) <= _SHORT if isinstance(value, str) else type(value) is int
                keys.update((_remembered_keys_of if is_short else _keys_of)(key, value))
        except InputError as error:
            raise InputError(f"attributes.{name[:MAX_NAME_LENGTH]}: {error}") from None
    return _joined(attributes)


def unpack_attributes(packed: bytes) -> dict[bytes, list[bytes]]:
    parts = (part.split(BEFORE_VALUE) for part in packed.split(END) if part)
    return {name: values for name, *values in parts}


def values_of(packed: bytes, name: bytes) -> list[bytes]:
    values = packed.partition(END + name + BEFORE_VALUE)[2].partition(END)[0]
    return values.split(BEFORE_VALUE) if values else []


def as_sampled(packed: bytes, private: Collection[bytes]) -> bytes:
    """With the `private` names hidden, and the largest attributes too, until the rest is small.

    Every request gets the private names, so the sample does not even tell who had them.
    """
    if not packed or (not private and len(packed) <= _KEPT_BYTES):
        return packed
    attributes = unpack_attributes(packed) | {name: [HIDDEN] for name in private}
    sizes = {name: len(BEFORE_VALUE.join(values)) for name, values in attributes.items()}
    excess = sum(sizes.values()) - _KEPT_BYTES
    for name in sorted(sizes, key=sizes.__getitem__, reverse=True):
        if excess > 0:
            attributes[name], excess = [HIDDEN], excess - sizes[name]
    return _joined(attributes)


def _keys_of(name: bytes, value: object) -> list[bytes]:
    if value is None or not (text := text_of(value)):
        return []
    spell = SPELLERS.get(name) if len(text) <= MAX_VALUE_LENGTH else None
    return list(map(value_key, spell(text))) if spell else [value_key(text)]


_remembered_keys_of = lru_cache(maxsize=2**14)(_keys_of)


def _joined(attributes: Mapping[bytes, Collection[bytes]]) -> bytes:
    """Sorted, so that a retry which lists them in another order is the same request."""
    parts = [BEFORE_VALUE.join([name, *sorted(own)]) for name, own in attributes.items() if own]
    return END.join([b"", *sorted(parts), b""])


def _encoded(text: str) -> bytes:
    try:
        return text.encode()
    except UnicodeError:
        raise InputError("holds half a character") from None
