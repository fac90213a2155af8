// The figures on top. The service gives counters, and rates are taken over the last ten readings.

import { count, cpm, money, percent } from "./figures.js";
import { byId } from "./page.js";

const LIMIT_MS = 5;
const readings = [];

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

// The service's clock, which the browser's may not match.
export const serviceNow = () => (readings.length ? 1000 * readings.at(-1).time : Date.now());

export function showStatus(status) {
  const decisions = (reading) => sum(Object.values(reading.decisions));
  if (readings.length && decisions(status) < decisions(readings.at(-1))) readings.length = 0; // a restart
  readings.push(status);
  const first = readings.length > 10 ? readings.shift() : readings[0];
  const decided = decisions(status) - decisions(first);
  const p99 = percentile(status.latency_counts.map((each, bucket) => each - first.latency_counts[bucket]));
  const bounds = status.latency_bounds_ms;

  byId("rate").textContent = first === status ? "–" : count(decided / (status.time - first.time));
  byId("p99").textContent = p99 === null ? "–" : p99 < bounds.length ? `≤ ${bounds[p99]} ms` : `> ${bounds.at(-1)} ms`;
  byId("p99").classList.toggle("bad", p99 !== null && !(bounds[p99] <= LIMIT_MS));
  byId("fill").textContent = percent((status.decisions.won - first.decisions.won) / decided);
  byId("age").textContent = status.prices.version ? age(status.prices.age) : "none yet";
  Object.assign(byId("notice"), { textContent: status.notice, hidden: !status.notice });
}

export function showRevenue(campaigns) {
  byId("revenue").textContent = money(sum(campaigns.map((campaign) => campaign.revenue)));
  byId("ecpm").textContent = cpm(sum(campaigns.map((each) => each.revenue)) / sum(campaigns.map((each) => each.impressions)));
}

// The bucket that holds the 99th percentile.
function percentile(counts) {
  let left = 0.99 * sum(counts);
  return left ? counts.findIndex((each) => (left -= each) <= 0) : null;
}

function age(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}
