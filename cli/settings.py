"""Settings: from flags, then ADALLOC_* variables, then the file of `--config`."""

import os
import re
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import click
import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, Field

from adalloc.core.campaigns.attributes import name_key
from adalloc.core.campaigns.creatives import check_url
from adalloc.core.days import check_timezone
from adalloc.core.durations import parse_duration
from adalloc.core.errors import InputError
from adalloc.core.rules.rule import Rule
from adalloc.core.validation import validate
from adalloc.store.keys import MAX_SHARDS
from adalloc.store.ledger.ledger import StoreOptions

if TYPE_CHECKING:
    from pricing_job.planning.horizon import Horizon

DEFAULT_DATA_DIR = Path("adalloc-data")

_PREFIX = "ADALLOC_"


def _seconds(given: object) -> float:
    text = str(given)
    return parse_duration(f"{text}s" if re.fullmatch(r"[0-9.]+", text) else text)


def _check_names(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name_key(name).decode() for name in names)


def _check_public_url(url: str) -> str:
    if not re.fullmatch(r"https?://[^/?#\"'<>&@]+(/[\w./~-]*)?", check_url(url)):
        raise InputError("must be like https://ads.example.com, with at most a plain path")
    return url.rstrip("/")


def _check_origins(origins: tuple[str, ...]) -> tuple[str, ...]:
    """As browsers write them."""
    for origin in origins:
        if not re.fullmatch(r"https?://[^/?#*@]+/?", origin, re.IGNORECASE):
            raise InputError(
                f"{origin!r} must be like https://www.example.com, without a path or *"
            )
    default_port = re.compile(r"^(https://.*):443$|^(http://.*):80$")
    return tuple(default_port.sub(r"\1\2", each.lower().rstrip("/")) for each in origins)


Duration = Annotated[float, BeforeValidator(_seconds)]
Interval = Annotated[
    float | None, BeforeValidator(lambda given: None if given == "off" else _seconds(given))
]
Names = Annotated[
    tuple[str, ...],
    BeforeValidator(
        lambda given: given.replace(",", " ").split() if isinstance(given, str) else given
    ),
]
Weight = Annotated[float, Field(ge=0, le=1e9)]


class Settings(BaseModel, frozen=True):
    """`config/settings.yaml` says what each one means."""

    campaigns: Path | None = None
    mapping: Path | None = None
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(1, ge=1, le=256)
    rule: Literal["greedy", "fixed", "log", "exponential", "adaptive"] = "adaptive"
    kappa: Weight | None = None
    gamma: Weight | None = None

    notice: str | None = None

    token: str | None = Field(None, repr=False)
    admin_token: str | None = Field(None, repr=False)
    allow_open: bool = False
    allowed_hosts: Names = ()

    public_url: Annotated[str, AfterValidator(_check_public_url)] | None = None
    page_origins: Annotated[Names, AfterValidator(_check_origins)] = ()
    page_rate: float = Field(10.0, gt=0, le=1e6)
    currency: Annotated[str, AfterValidator(str.upper)] = Field("USD", pattern="^[A-Za-z]{3}$")
    max_bid_cpm: float = Field(100.0, gt=0, le=1e9)
    demo_page: bool = False

    redis_url: str | None = Field(None, repr=False)
    data_dir: Path | None = None
    key_prefix: str = Field("adalloc", pattern=r"^[A-Za-z0-9_.:-]{1,64}$")
    shards: int | None = Field(None, ge=1, le=MAX_SHARDS)
    wait_for_replicas: int = Field(0, ge=0, le=16)
    max_clock_skew: Interval = 60.0
    fsync: Literal["second", "always"] = "second"

    deadline: Duration = 0.25
    max_waiting: int = Field(4096, ge=1)
    refresh_every: Duration = 0.1
    retry_window: Duration = 120.0
    hold_for: Duration = 300.0
    late_window: Duration = 3600.0
    allow_anonymous: bool = False
    private_attributes: Annotated[Names, AfterValidator(_check_names)] = ()

    price_every: Interval = 60.0
    sample_size: int = Field(50_000, ge=100, le=5_000_000)
    solver: Literal["smoothed", "glop", "pdlp"] = "smoothed"
    gap: float = Field(1e-4, ge=1e-9, le=0.5)
    solve_time_limit: Duration = 600.0
    budget_margin: float = Field(0.0, ge=0, lt=1)
    traffic_curve: Path | None = None
    traffic_timezone: Annotated[str, AfterValidator(check_timezone)] = "UTC"

    @classmethod
    def load(cls, config: Path | None = None, **flags: object) -> Self:
        file = config or os.environ.get(f"{_PREFIX}CONFIG")
        from_file = cls._read(Path(file)) if file else {}
        from_flags = {name: value for name, value in flags.items() if value is not None}
        return validate(cls, from_file | cls._from_environment() | from_flags, "setting")

    def service_rule(self) -> Rule:
        return Rule.named(self.rule, self.kappa, self.gamma)

    def store_options(self, url: str) -> StoreOptions:
        return StoreOptions(
            url,
            prefix=self.key_prefix,
            shards=self.shards,
            wait_for_replicas=self.wait_for_replicas,
            retry_seconds=self.retry_window,
            hold_seconds=self.hold_for,
            late_seconds=self.late_window,
            allow_anonymous=self.allow_anonymous,
            max_clock_skew=self.max_clock_skew,
        )

    def horizon(self) -> "Horizon":
        from pricing_job.lp.solution import SolverOptions
        from pricing_job.planning.horizon import Horizon

        options = SolverOptions(self.solver, self.gap, self.solve_time_limit)
        return Horizon(options, self.budget_margin, self.allow_anonymous)

    @classmethod
    def _read(cls, path: Path) -> dict[str, Any]:
        try:
            # Every scalar stays text, as in a variable: `off` is no boolean and `007` no number.
            fields = yaml.load(path.read_bytes(), yaml.BaseLoader) or {}
        except (yaml.YAMLError, RecursionError) as error:
            mark = getattr(error, "problem_mark", None)
            raise InputError(
                f"{path}{f', line {mark.line + 1}' if mark else ''}: is not valid YAML"
            ) from None
        if isinstance(fields, Mapping):
            fields = {
                name: value for name, value in fields.items() if value not in ("", "null", "~")
            }
        try:
            validate(cls, fields, "setting")
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return dict(fields)

    @classmethod
    def _from_environment(cls) -> dict[str, str]:
        fields = {}
        for variable, value in os.environ.items():
            name = variable.removeprefix(_PREFIX).lower()
            if not variable.startswith(_PREFIX) or not value:
                continue
            if name in cls.model_fields:
                fields[name] = value
            # Only a warning, since platforms make up variables from a service's name.
            elif near := get_close_matches(name, cls.model_fields, n=1, cutoff=0.8):
                click.echo(
                    f"adalloc: {variable} is ignored; did you mean {_PREFIX}{near[0].upper()}?",
                    err=True,
                )
        return fields
