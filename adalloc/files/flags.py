"""Yes and no, as people and programs write them."""

from adalloc.core.errors import InputError
from adalloc.files.problems import quote

_FLAGS = {
    **dict.fromkeys(["true", "t", "yes", "y", "on", "1"], True),
    **dict.fromkeys(["false", "f", "no", "n", "off", "0"], False),
}


def read_flag(text: str) -> bool:
    if text.lower() not in _FLAGS:
        raise InputError(f"{quote(text)} is not true, false, yes or no; see a mapping's `words`")
    return _FLAGS[text.lower()]
