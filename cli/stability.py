"""`adalloc stability`."""

from pathlib import Path

import click

from cli import flags


@click.command()
@flags.log
@flags.log_campaigns
@flags.mapping
@click.option(
    "--largest", type=click.IntRange(200), default=204_800, show_default=True, help="Sample size."
)
@click.option("--report", type=flags.PATH, help="Write the plots to this HTML file.")
@flags.as_json
@flags.config
def stability(
    log_file: tuple[Path, ...],
    campaigns_file: Path,
    mapping: Path | None,
    largest: int,
    report: Path | None,
    as_json: bool,
    config: Path | None,
) -> None:
    """Show how prices settle as the sample grows, to choose a sample size.

    \b
    Example:
      adalloc stability impressions.csv --campaigns campaigns.csv --report prices.html
    """
    from adalloc.core.campaigns.campaign import Campaign
    from adalloc.core.traffic.stream import Stream
    from cli.inputs import Inputs, check_output
    from cli.output import print_json, print_table, progress
    from cli.settings import Settings
    from pricing_job.planning.offline.stability import prices_by_sample_size
    from pricing_job.planning.offline.whole_log import WholeLog
    from replay.report import stability_report

    check_output(report, *log_file, campaigns_file)
    settings = Settings.load(config, mapping=mapping)
    horizon, inputs = settings.horizon(), Inputs(settings.mapping)
    campaigns = [each for each in inputs.campaigns(campaigns_file) if type(each) is Campaign]
    with inputs.log(log_file, campaigns) as log, progress("Solving"):
        steps = list(prices_by_sample_size(WholeLog(Stream(log), campaigns, horizon), largest))
    ids, best = [campaign.id for campaign in campaigns], steps[-1].bound
    excess = [step.bound / best - 1 if best else 0.0 for step in steps]
    headings = ["sample size", "bound over the largest sample's own"]
    rows = [[f"{step.size:,}", f"{over:+.2%}"] for step, over in zip(steps, excess, strict=True)]
    if report:
        page = stability_report(
            f"Prices by sample size: {log_file[0].name}", ids, steps, headings, rows
        )
        report.write_text(page, encoding="utf-8")
    if not as_json:
        return print_table(headings, rows, text_columns=0)
    return print_json(
        [
            {
                "size": step.size,
                "excess_bound": over,
                "prices": dict(zip(ids, step.prices.tolist(), strict=True)),
            }
            for step, over in zip(steps, excess, strict=True)
        ]
    )
