"""Pydantic's errors as one plain line."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from adalloc.core.errors import InputError, describe_unknown

Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], fields: object, kind: str = "field") -> Model:
    """Build `model`, or raise an InputError that names the first wrong field and the cause."""
    if not isinstance(fields, Mapping):
        raise InputError(f"expected an object with named {kind}s")
    refuse_unknown(fields, model.model_fields, kind)
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError(describe(error.errors()[0])) from None


def refuse_unknown(names: Iterable[object], known: Iterable[str], kind: str = "field") -> None:
    known = list(known)
    for name in names:
        if name not in known:
            raise InputError(describe_unknown(kind, str(name), known))


def describe(problem: Mapping[str, Any]) -> str:
    field = ".".join(str(part) for part in problem["loc"])
    cause = problem["msg"].removeprefix("Value error, ")
    if cause == problem["msg"]:  # it is pydantic's own sentence
        cause = cause[:1].lower() + cause[1:]
    return f"{field}: {cause}" if field else cause
