"""Money as whole nano-units (1e-9), so that sums are exact."""

from decimal import ROUND_HALF_UP, Decimal

from adalloc.core.errors import InputError

NANOS_PER_UNIT = 10**9
MAX_UNITS = 9 * 10**9
# No budget at all is the largest one that 64 bits hold, which spares the ledger a special case.
UNLIMITED = 2**63 - 1

_ONE_NANO = Decimal("1e-9")


def to_nanos(amount: object) -> int:
    """The nearest whole number of nano-units. A float counts as the decimal that it prints as."""
    if isinstance(amount, bool) or not isinstance(amount, int | float | Decimal):
        raise InputError(f"must be a number, not {repr(amount)[:40]}")
    exact = Decimal(str(amount)) if isinstance(amount, float) else Decimal(amount)
    if not exact.is_finite():
        raise InputError(f"must be a finite number, not {exact}")
    if exact < 0:
        raise InputError("must not be negative")
    if exact > MAX_UNITS:
        raise InputError(f"must be at most {MAX_UNITS:,}")
    return int(exact.quantize(_ONE_NANO, ROUND_HALF_UP).scaleb(9))


def to_units(nanos: int) -> Decimal:
    """The exact amount, with no trailing zeros."""
    return Decimal(format_nanos(nanos))


def format_nanos(nanos: int) -> str:
    """Plain decimal text, never in exponent form: 18_000 gives '0.000018'."""
    whole, fraction = divmod(abs(nanos), NANOS_PER_UNIT)
    text = f"{whole}.{fraction:09d}".rstrip("0") if fraction else str(whole)
    return f"-{text}" if nanos < 0 else text
