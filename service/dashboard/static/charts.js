// A campaign's delivery: over its whole flight, and period by period.

import { element } from "./page.js";
import { serviceNow } from "./summary.js";

const [HOUR, DAY] = [3600e3, 24 * 3600e3];
const [BLUE, INK] = ["#2563eb", "#5d6877"];

let plotly;

export const startOf = (campaign) => Date.parse(campaign.start ?? campaign.created_at);
export const stepOf = (campaign) => (serviceNow() - startOf(campaign) > 7 * DAY ? "day" : "hour");

export const clearCharts = () => ["flight-chart", "delivery-chart"].forEach((id) => window.Plotly?.purge(id));

export async function drawCharts(campaign, delivery, isWanted) {
  await loadPlotly();
  if (!isWanted()) return;
  const [now, step] = [serviceNow(), delivery[0]?.day ? DAY : HOUR];
  const starts = delivery.map((row) => Date.parse(row.day ?? row.hour));
  let total = 0;
  const delivered = [
    [Math.min(startOf(campaign), now, ...starts.map((start) => start + step)), 0],
    ...delivery.map((row, place) => [Math.min(starts[place] + step, now), (total += row.spent)]),
    [Math.min(now, Date.parse(campaign.end ?? "9999")), campaign.spent],
  ].sort((a, b) => a[0] - b[0]);
  const { plan, forecast } = lastPlan(campaign, now);
  const line = (name, points, style) => ({
    name, mode: "lines", line: style, x: points.map(([time]) => new Date(time)), y: points.map(([, amount]) => amount),
  });
  await chart("flight-chart", [
    line("plan", plan, { color: INK, width: 1.5, dash: "dash" }),
    line("delivered", startOf(campaign) > now && !total ? [] : delivered, { color: BLUE, width: 3 }),
    line("forecast", forecast, { color: BLUE, dash: "dot" }),
  ], { range: spanOf(campaign, now) });
  const middles = starts.map((start) => new Date(start + step / 2));
  const range = [Math.min(now - 12 * step, ...starts), now + step].map((time) => new Date(time));
  const bars = { type: "bar", name: "", x: middles, y: delivery.map((row) => row.spent), width: 0.9 * step, marker: { color: BLUE } };
  await chart("delivery-chart", [bars], { range });
}

// Without a range, a chart that has no points yet would show the year 2000.
function spanOf(campaign, now) {
  const start = startOf(campaign);
  return [start, campaign.end ? Date.parse(campaign.end) : Math.max(now, start + DAY)].map((time) => new Date(time));
}

// The last solve says where the plan stands and where the flight will end. Between those, the lines are straight.
function lastPlan(campaign, now) {
  const [start, end] = [startOf(campaign), Date.parse(campaign.end)];
  if (campaign.plan_period !== "flight" || !end) return { plan: [], forecast: [] };
  const present = Math.min(Math.max(now, start), end);
  return {
    plan: [[start, 0], [present, campaign.planned], [end, campaign.budget ?? campaign.expected_delivery]],
    forecast: campaign.expected_delivery === null ? [] : [[present, campaign.spent], [end, campaign.expected_delivery]],
  };
}

// Plotly is large, so the list of campaigns does not wait for it.
function loadPlotly() {
  return (plotly ??= new Promise((onload, reject) => {
    const onerror = () => {
      plotly = null;
      reject(new Error("The charts could not be loaded."));
    };
    document.head.append(element("script", { src: "static/plotly/plotly.min.js", onload, onerror }));
  }));
}

async function chart(id, traces, xaxis) {
  const layout = {
    margin: { t: 5, r: 5, b: 35, l: 5 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { type: "date", ...xaxis },
    yaxis: { automargin: true, exponentformat: "none", separatethousands: true, rangemode: "tozero" },
  };
  await Plotly.react(id, traces, layout, { responsive: true, displayModeBar: false });
}
