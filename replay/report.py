"""Self-contained HTML pages: a replay's report, and the paper's Figure 5."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from html import escape
from itertools import pairwise
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader
from plotly.offline import get_plotlyjs

from adalloc.core.arrays import Floats
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import campaigns_among
from adalloc.core.money import NANOS_PER_UNIT
from pricing_job.planning.offline.stability import SamplePrices
from replay.run import Replay
from replay.summary import Row, format_revenue, table

Chart = dict[str, Any]

_templates = Environment(loader=PackageLoader("replay"), autoescape=True)


def replay_report(
    title: str, replay: Replay, rows: Mapping[str, Row], bound: float, findings: Sequence[str] = ()
) -> str:
    axis, served = _time_axis(replay)
    headings, cells = table(rows)
    scorecards = {name: replay.scorecards[name] for name in rows}

    def over_time(field: str) -> list[Chart]:
        return [
            {"name": name, "x": served, "y": getattr(each, field)}
            for name, each in scorecards.items()
        ]

    sizes = np.trim_zeros(replay.impressions_by_bid_count, "b").tolist()
    charts = [
        _chart("Revenue", axis, "revenue", over_time("revenue")),
        _chart("Campaigns out of budget", axis, "campaigns", over_time("out_of_budget")),
        _chart(
            "Bids by campaign",
            "bids that a campaign made",
            "campaigns",
            [{"type": "histogram", "x": replay.bids_by_campaign.tolist(), "nbinsx": 30}],
        ),
        _chart(
            "Bids by impression",
            "bids on an impression",
            "impressions",
            [{"type": "bar", "y": sizes}],
        ),
    ]
    spent = {name: np.array(each.spent).T / NANOS_PER_UNIT for name, each in scorecards.items()}
    own_bids = np.array(replay.own_bids).T
    delivery = [
        {
            "name": campaign.name,
            "plan": _rounded(_plan(campaign, own_bids[number], replay)),
            "spent": [[name, _rounded(by_campaign[number])] for name, by_campaign in spent.items()],
        }
        for number, campaign in campaigns_among(replay.parties).items()
    ]
    return _page(
        title=title,
        note=f"{len(replay.stream):,} impressions and {len(delivery):,} campaigns. "
        f"No rule can earn more than the hindsight bound, {format_revenue(bound)}.",
        findings=findings,
        headings=headings,
        rows=cells,
        data={"charts": charts, "axis": axis, "served": served, "delivery": delivery},
    )


def stability_report(
    title: str,
    ids: Sequence[str],
    steps: Sequence[SamplePrices],
    headings: Sequence[str],
    rows: list[list[str]],
) -> str:
    charts = []
    for smaller, larger in pairwise(steps):
        top = float(max(smaller.prices.max(initial=0), larger.prices.max(initial=0)))
        diagonal = {"x": [0, top], "y": [0, top], "mode": "lines", "line": {"color": "#bbb"}}
        points = {
            "x": smaller.prices.tolist(),
            "y": larger.prices.tolist(),
            "text": [escape(campaign_id) for campaign_id in ids],  # Plotly reads labels as HTML
            "mode": "markers",
            "marker": {"size": (2 + np.log1p(larger.bids)).tolist(), "color": "#2563eb"},
        }
        sizes = [f"price from {step.size:,} impressions" for step in (smaller, larger)]
        traces = [trace | {"showlegend": False} for trace in (diagonal, points)]
        charts.append(
            _chart(f"{smaller.size:,} against {larger.size:,}", sizes[0], sizes[1], traces)
        )
    note = "Each point is a campaign, sized by its bids. Settled prices lie on the diagonal."
    return _page(title=title, note=note, headings=headings, rows=rows, data={"charts": charts})


def _time_axis(replay: Replay) -> tuple[str, list[str] | list[float]]:
    """Its title, and each checkpoint's place on it."""
    if replay.stream.timed:
        moments = (datetime.fromtimestamp(time, UTC) for time in replay.times)
        return "time, in UTC", [f"{moment:%Y-%m-%d %H:%M:%S.%f}" for moment in moments]
    return "share of the log served", [at / len(replay.stream) for at in replay.positions]


def _plan(campaign: Campaign, bids: Floats, replay: Replay) -> Floats | None:
    """The flight's budget at each checkpoint, spread evenly over the campaign's own bids."""
    if campaign.budget is None or campaign.end is None or not bids[-1]:
        return None
    start = max(campaign.start.timestamp() if campaign.start else 0, replay.stream.start)
    within_log = min((replay.stream.end - start) / (campaign.end.timestamp() - start), 1)
    return np.asarray(float(campaign.budget) * within_log * bids / bids[-1])


def _rounded(amounts: Floats | None) -> list[float] | None:
    return None if amounts is None else [float(f"{amount:.4g}") for amount in amounts]


def _chart(title: str, x_title: str, y_title: str, traces: list[Chart]) -> Chart:
    return {"title": title, "x": x_title, "y": y_title, "traces": traces}


def _page(**content: Any) -> str:
    return _templates.get_template("report.html").render(plotly=get_plotlyjs(), **content)
