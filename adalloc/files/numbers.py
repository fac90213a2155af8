"""Numbers as people write them: `1234.5`, `$1,234.50`, `1.234,50 €`."""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal

from adalloc.core.errors import InputError
from adalloc.files.convention import Convention
from adalloc.files.problems import quote

POINT = "a decimal point"
COMMA = "a decimal comma"

_EXPONENT = r"(?:[eE][-+]?[0-9]{1,4})?"
PLAIN_NUMBER = re.compile(rf"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}")

_SIGN = r"(?:US|[ACR])?\$|[€£¥₹₩₽₺₪]|kr\.?|zł|Kč"
_CODE = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK"
_CURRENCY = re.compile(rf"^(?:{_SIGN}|{_CODE})|(?:{_SIGN}|{_CODE})$")


def _grammar(decimal_mark: str, thousands_mark: str) -> re.Pattern[str]:
    gap = rf"[{thousands_mark}\s_'\u2019]"
    # Pairs before the last three digits are Indian grouping: 12,34,567.
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:{gap}[0-9]{{3}})+|(?:,[0-9]{{2}})+,[0-9]{{3}})"
    fraction = rf"(?:[{decimal_mark}]([0-9]*))?"
    return re.compile(rf"([-+]?)(?=[.,]?[0-9])({grouped}|[0-9]*){fraction}({_EXPONENT})")


_GRAMMARS = {POINT: _grammar(".", ","), COMMA: _grammar(",", ".")}


class Numbers(Convention[Decimal]):
    expected = "a number"
    advice = "drop the thousands separator, or add a fourth decimal"

    def __init__(self, all_cells: Callable[[], Iterable[str]], point_is_usual: bool) -> None:
        """With `point_is_usual`, `1.234` needs no clue."""
        super().__init__(all_cells)
        self._point_is_usual = point_is_usual
        self._currency = ""

    def read(self, text: str) -> Decimal:
        if currency := _CURRENCY.search(text):
            self._currency = self._currency or currency[0]
            if currency[0] != self._currency:
                raise InputError(
                    f"{quote(text)} is not in {self._currency} like the amounts before it; "
                    "keep to one currency"
                )
        return super().read(text)

    def readings(self, text: str) -> dict[str, Decimal]:
        bare = _CURRENCY.sub("", text, count=1).strip()
        readings = {}
        for style, grammar in _GRAMMARS.items():
            if match := grammar.fullmatch(bare):
                sign, whole, fraction, exponent = match.groups("")
                digits = re.sub("[^0-9]", "", whole)
                readings[style] = Decimal(f"{sign}{digits}.{fraction}{exponent}")
        return readings

    def _without_clue(self, text: str, readings: dict[str, Decimal]) -> Decimal:
        if self._point_is_usual and PLAIN_NUMBER.fullmatch(text):
            return readings[POINT]
        return super()._without_clue(text, readings)
