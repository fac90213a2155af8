"""Settings: from flags, then ADALLOC_* variables, then the file of `--config`."""

import os
import re
from collections.abc import Callable, Mapping
from ipaddress import ip_network
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, cast, get_args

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
from adalloc.store.connection.topology import Topology
from adalloc.store.keys import MAX_SHARDS
from adalloc.store.ledger.ledger import StoreOptions
from cli.environment import PREFIX, read_environment
from service.options import PRIVATE_NETWORKS
from service.tokens import Role, Token, all_tokens

if TYPE_CHECKING:
    from pricing_job.planning.horizon import Horizon

DEFAULT_DATA_DIR = Path("adalloc-data")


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


def _check_redis_url(url: str) -> str:
    try:
        Topology(url := url.strip())
    except InputError as error:
        raise InputError(str(error).removeprefix("redis_url: ")) from None
    return url


def _trimmed(text: str) -> str:
    """A file or a shell often adds a line break, which no header could carry."""
    if not text.strip():
        raise InputError("is blank")
    return text.strip()


def _read_tokens(given: object) -> list[Token]:
    """No message quotes any part of it, since a slip could put a secret in any place."""
    entries = given if isinstance(given, list | tuple) else re.split(r"[,\r\n]", str(given))
    tokens = []
    for place, entry in enumerate(filter(None, map(str.strip, map(str, entries))), 1):
        name, role, secret = (each.strip() for each in [*entry.split(":", 2), "", ""][:3])
        if not (name and secret and role in get_args(Role)):
            roles = "decide, read or admin"
            raise InputError(f"entry {place} must be name:role:secret, where the role is {roles}")
        tokens.append(Token(name, cast(Role, role), secret))
    if given and not tokens:
        raise InputError("names no token")
    return tokens


def _check_networks(networks: tuple[str, ...]) -> tuple[str, ...]:
    try:
        return tuple(str(ip_network(each, strict=False)) for each in networks if each != "none")
    except ValueError:
        raise InputError("must be networks such as 10.0.0.0/8, or none") from None


def _warn(message: str) -> None:
    click.echo(f"adalloc: {message}", err=True)


Trimmed = Annotated[str, AfterValidator(_trimmed)]
Pause = Annotated[
    float, BeforeValidator(lambda given: 0 if str(given) in ("0", "0s") else _seconds(given))
]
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

    token: Trimmed | None = Field(None, repr=False)
    admin_token: Trimmed | None = Field(None, repr=False)
    tokens: Annotated[tuple[Token, ...], BeforeValidator(_read_tokens)] = ()
    allow_open: bool = False
    allowed_hosts: Names = ()
    trusted_proxies: Annotated[Names, AfterValidator(_check_networks)] = PRIVATE_NETWORKS
    keep_alive: Duration = 75.0
    drain_for: Pause = 0.0

    public_url: Annotated[str, AfterValidator(_check_public_url)] | None = None
    page_origins: Annotated[Names, AfterValidator(_check_origins)] = ()
    page_rate: float = Field(10.0, gt=0, le=1e6)
    currency: Annotated[str, AfterValidator(str.upper)] = Field("USD", pattern="^[A-Za-z]{3}$")
    max_bid_cpm: float = Field(100.0, gt=0, le=1e9)
    demo_page: bool = False

    redis_url: Annotated[str, AfterValidator(_check_redis_url)] | None = Field(None, repr=False)
    ledger_id: Trimmed | None = None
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
    event_log: Path | None = None
    event_log_keep: Interval = None

    price_every: Interval = 60.0
    sample_size: int = Field(50_000, ge=100, le=5_000_000)
    solver: Literal["smoothed", "glop", "pdlp"] = "smoothed"
    gap: float = Field(1e-4, ge=1e-9, le=0.5)
    solve_time_limit: Duration = 600.0
    budget_margin: float = Field(0.0, ge=0, lt=1)
    traffic_curve: Path | None = None
    traffic_timezone: Annotated[str, AfterValidator(check_timezone)] = "UTC"

    @classmethod
    def load(
        cls, config: Path | None = None, warn: Callable[[str], object] = _warn, **flags: object
    ) -> Self:
        file = config or os.environ.get(f"{PREFIX}CONFIG")
        from_file = cls._read(Path(file)) if file else {}
        from_flags = {name: value for name, value in flags.items() if value is not None}
        variables = read_environment(cls.model_fields, warn)
        from_variables = {name: given.value for name, given in variables.items()}
        try:
            return validate(cls, from_file | from_variables | from_flags, "setting")
        except InputError as error:
            name = re.split("[:.]", str(error))[0]
            if name in variables.keys() - from_flags.keys():
                raise InputError(f"{error} (from {variables[name].variable})") from None
            raise

    def secret_for(self, *roles: Role) -> str | None:
        tokens = all_tokens(self.token, self.admin_token, self.tokens)
        return next((each.secret for role in roles for each in tokens if each.role == role), None)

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
