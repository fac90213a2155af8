"""`adalloc replay`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from adalloc.core.errors import InputError
from adalloc.core.rules.rule import RULE_NAMES, Rule
from cli import flags


@click.command()
@flags.log
@flags.log_campaigns
@flags.mapping
@click.option(
    "--train",
    type=flags.PATH,
    multiple=True,
    help="An earlier log to learn prices from; repeatable.",
)
@click.option(
    "--rule", "rules", type=click.Choice(RULE_NAMES), multiple=True, help="Repeatable [all]."
)
@flags.kappa
@flags.gamma
@click.option("--price-once", is_flag=True, help="Price the paper's rules once, as it does.")
@click.option("--reverse", is_flag=True, help="Serve the log from last to first.")
@click.option(
    "--delay", type=click.IntRange(0), default=0, help="Rules see spend N impressions late."
)
@click.option("--traffic-curve", type=flags.PATH, help="Shares by hour of the week.")
@flags.sample_size
@flags.as_json
@click.option("--decisions", type=flags.PATH, help="Write one rule's winners as CSV [adaptive's].")
@click.option("--report", type=flags.PATH, help="Write an HTML report.")
@flags.config
def replay(
    log_file: tuple[Path, ...],
    campaigns_file: Path,
    train: tuple[Path, ...],
    rules: tuple[str, ...],
    price_once: bool,
    reverse: bool,
    delay: int,
    as_json: bool,
    decisions: Path | None,
    report: Path | None,
    **given: Any,
) -> None:
    """Show what each rule would have earned on a log, against the best possible.

    The log may be several files, or a folder of them, such as the event log. If it says who won,
    the row `actual` shows what that earned.

    \b
    Examples:
      adalloc replay today.csv --campaigns campaigns.csv --train yesterday.csv --report out.html
      adalloc replay today.csv --campaigns campaigns.csv --rule adaptive --decisions winners.csv
    """
    from cli.output import print_json, print_table, progress, show_start

    show_start()
    from adalloc.files.traffic import read_traffic_shares
    from cli.inputs import Inputs, check_output
    from cli.settings import Settings
    from pricing_job.planning.offline.whole_log import WholeLog
    from replay import run, summary
    from replay.actual import ACTUAL
    from replay.bound import hindsight_bound
    from replay.comparison import compare
    from replay.decisions import DecisionWriter

    if decisions and len(set(rules)) > 1:
        raise InputError("--decisions needs exactly one --rule")
    for output in (decisions, report):
        check_output(output, *log_file, campaigns_file, *train, given["mapping"])
    shown = list(dict.fromkeys(rules)) or (["adaptive"] if decisions else list(RULE_NAMES))
    settings = Settings.load(**given)
    inputs = Inputs(settings.mapping)
    campaigns = inputs.campaigns(campaigns_file)
    experiment = run.Experiment(
        [
            Rule.named(name, settings.kappa, settings.gamma)
            for name in dict.fromkeys(["greedy", *shown])
        ],
        reverse,
        delay,
        read_traffic_shares(settings.traffic_curve) if settings.traffic_curve else None,
        settings.traffic_timezone,
        settings.sample_size,
        settings.horizon(),
        settings.hold_for,
        price_once,
    )
    with ExitStack() as stack:
        log = stack.enter_context(inputs.log(log_file, campaigns))
        train_log = stack.enter_context(inputs.log(train, campaigns)) if train else None
        writer = (
            stack.enter_context(DecisionWriter(decisions, log, campaigns, reverse))
            if decisions
            else None
        )
        with progress("Replaying", len(log)) as advance:

            def on_block(start: int, winners: run.Winners) -> None:
                advance(start)
                if writer:
                    writer.write(start, winners[shown[0]])

            result = run.replay(log, campaigns, experiment, train_log, on_block)
        with progress("Bounding"):
            bound = hindsight_bound(WholeLog(result.stream, campaigns, experiment.horizon))
    comparison = None
    if result.actual:
        rule = "adaptive" if "adaptive" in shown else shown[0]
        comparison = compare(result, result.actual, rule, log.unknown_winners)
    every_row = summary.summarise(result, bound)
    rows = {name: row for name, row in every_row.items() if name in (ACTUAL, *shown)}
    if report:
        from replay.report import replay_report

        findings = list(comparison.sentences(most=None)) if comparison else []
        page = replay_report(f"Replay of {log_file[0].name}", result, rows, bound, findings)
        report.write_text(page, encoding="utf-8")
    if as_json:
        by_rule = {name: row._asdict() for name, row in rows.items()}
        compared = {"comparison": comparison._asdict()} if comparison else {}
        return print_json({"impressions": len(log), "bound": bound, "rules": by_rule} | compared)
    print_table(*summary.table(rows))
    extent = f"\n{len(log):,} impressions; the hindsight bound is {summary.format_revenue(bound)}"
    return click.echo("\n".join([extent, *(comparison.sentences() if comparison else ())]))
