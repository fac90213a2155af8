"""`adalloc serve`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from adalloc.core.errors import InputError
from cli import flags
from cli.signals import exit_on_sigterm

if TYPE_CHECKING:
    from adalloc.core.campaigns.parties import Party
    from adalloc.store.ledger.ledger import Identity
    from adalloc.store.pricing.traffic import SharedCurve
    from cli.settings import Settings
    from cli.store import Store


@click.command()
@click.option("--campaigns", type=flags.PATH, help="A YAML, JSON, CSV or .xlsx file to take up.")
@flags.mapping
@click.option("--host", help="[127.0.0.1]")
@click.option("--port", type=int, help="[8000]")
@click.option("--workers", type=int, help="Processes that share the ledger [1].")
@click.option("--rule", help="greedy, fixed, log, exponential or adaptive [adaptive].")
@flags.kappa
@flags.gamma
@click.option("--price-every", metavar="60s|off", help="How often the pricing job runs [60s].")
@flags.store
@flags.shards
@click.option(
    "--allow-open", is_flag=True, default=None, help="Listen beyond loopback without tokens."
)
def serve(**given: Any) -> None:
    """Serve decisions over HTTP, with the pricing job beside it.

    \b
    Examples:
      adalloc serve --campaigns campaigns.yaml
      adalloc serve --redis-url redis://localhost:6379 --workers 4
    """
    exit_on_sigterm()
    import asyncio

    from adalloc.files.traffic import read_traffic_shares
    from adalloc.logs import log, start_logging
    from adalloc.store.pricing.traffic import SharedCurve
    from cli.inputs import Inputs
    from cli.price import price_on_schedule
    from cli.settings import Settings
    from cli.store import open_store
    from service.events.files import check_folder
    from service.options import ServiceOptions
    from service.runtime.supervisor import Program, Steps, listen, supervise

    start_logging()
    settings = Settings.load(warn=log.warning, **given)
    _check_access(settings)
    inputs = Inputs(settings.mapping, log.warning)
    campaigns = inputs.campaigns(settings.campaigns) if settings.campaigns else []
    shares = read_traffic_shares(settings.traffic_curve) if settings.traffic_curve else None
    curve = SharedCurve(shares, settings.traffic_timezone, given=True) if shares else None
    if settings.event_log:
        check_folder(settings.event_log)
    shared = {
        name: value for name, value in settings if name in ServiceOptions.__dataclass_fields__
    }
    shared["rule"] = settings.service_rule()
    with (
        listen(settings.host, settings.port) as listener,
        open_store(settings, create=True, alone=True) as store,
    ):
        url = _url(settings.host, listener.getsockname()[1])
        shared["public_url"] = settings.public_url or url
        options = ServiceOptions(**shared)
        identity, is_old = asyncio.run(_find_ledger(store))

        def prepare() -> None:
            asyncio.run(_prepare(store, campaigns, curve, bool(settings.price_every)))

        # A migration stops the hosts of the old release, so it waits until this one can take over.
        if not is_old:
            prepare()
        job = Program(
            "pricing job",
            partial(price_on_schedule, settings, store.options, identity.id, supervised=True),
        )
        beside = [job] if settings.price_every else []
        greet = partial(_greet, settings, url, campaigns)
        steps = Steps(prepare if is_old else None, greet)
        supervise(listener, options, store.options, identity, store.embedded, beside, steps)


def _check_access(settings: "Settings") -> None:
    from adalloc.logs import log
    from service.options import is_loopback
    from service.tokens import all_tokens

    if settings.token and settings.token == settings.admin_token:
        raise InputError(
            "admin_token: must differ from token, or an ad server could edit campaigns"
        )
    tokens = all_tokens(settings.token, settings.admin_token, settings.tokens)
    if len({each.secret for each in tokens}) < len(tokens):
        raise InputError("tokens: two of them have one secret, so nobody could tell them apart")
    is_guarded = settings.tokens or (settings.token and settings.admin_token)
    if settings.page_origins and not is_guarded:
        raise InputError(
            "page_origins: needs both ADALLOC_TOKEN and ADALLOC_ADMIN_TOKEN, or ADALLOC_TOKENS, "
            "since a service that pages can reach is one that anyone can"
        )
    if not (is_loopback(settings.host) or settings.allow_open or is_guarded):
        raise InputError(
            f"host: others can reach {settings.host}, so set both ADALLOC_TOKEN and "
            "ADALLOC_ADMIN_TOKEN, or say --allow-open to let anyone spend and edit budgets"
        )
    for each in tokens:
        if not (each.secret.isascii() and each.secret.isprintable()):
            log.warning("a browser cannot send this token; use printable ASCII", token=each.name)
    if not (is_loopback(settings.host) or settings.public_url):
        log.warning("public_url is not set, so impression and click URLs may reach no browser")


async def _find_ledger(store: "Store") -> tuple["Identity", bool]:
    """Its identity, and whether it is of an older format."""
    from adalloc.logs import log

    async with store.ledger(create=True, migrate=False) as ledger:
        if ledger.is_new and not store.embedded:
            advice = "set ledger_id, so that an empty store is never taken for a new one again"
            log.warning(f"created a new ledger; {advice}", ledger_id=ledger.identity.id)
        return ledger.identity, await ledger.needs_migration()


async def _prepare(
    store: "Store", campaigns: list["Party"], curve: "SharedCurve | None", has_job: bool
) -> None:
    from adalloc.logs import log
    from adalloc.store.catalog.catalog import Catalog
    from adalloc.store.catalog.editor import Editor, NotCreatedError, PartlyBoundError
    from adalloc.store.pricing.forecasts import note_job
    from adalloc.store.pricing.traffic import read_curve, write_curve

    async with store.ledger(create=True) as ledger:
        for risk in await ledger.risks():
            log.warning(risk)
        catalog = Catalog(ledger)
        try:
            if changes := await Editor(catalog).apply_at_start(campaigns):
                log.info("took up the campaign file", campaigns_changed=len(changes))
        except PartlyBoundError as error:  # the workers bring that shard up to date on its return
            log.warning("starting with a shard down", cause=str(error))
        except NotCreatedError as error:
            log.warning("starting without the campaign file; apply it later", cause=str(error))
            campaigns = []
        for filed in campaigns:
            entry = catalog.by_key[filed.key]
            if kept := ["deleted"] if entry.deleted else list(entry.party.changes_from(filed)):
                log.warning("kept edits that differ from the file", campaign=filed.id, fields=kept)
        if curve or ((stored := await read_curve(ledger)) and stored.given):
            await write_curve(ledger, curve)
        if has_job:  # a question may come before it has started
            await note_job(ledger)


def _url(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _greet(settings: "Settings", url: str, campaigns: list["Party"]) -> None:
    import json
    import shlex

    from adalloc.core.campaigns.campaign import Campaign

    bidders = [
        campaign.id for campaign in campaigns if type(campaign) is Campaign and not campaign.house
    ][:2]
    asked: dict[str, object] = {"values": dict(zip(bidders, (0.0021, 0.0034), strict=False))}
    if any(isinstance(campaign, Campaign) and campaign.cpm for campaign in campaigns):
        asked = {"attributes": {"section": "sport/running", "country": "DE"}}
    body = json.dumps(asked | {"user_id": "u42"})
    token = ' -H "Authorization: Bearer $ADALLOC_TOKEN"' if settings.token else ""
    token = token or (' -H "Authorization: Bearer $SECRET"' if settings.tokens else "")
    click.echo(
        f"adalloc is ready on {url} (dashboard at /, API at /docs). Try:\n"
        f"  curl {url}/allocate{token} -H 'Content-Type: application/json' -d {shlex.quote(body)}"
    )
