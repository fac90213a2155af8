// The figures on top. The service gives counters, and rates are taken over the last ten readings.

import { count, cpm, money, percent } from "./figures.js";
import { byId } from "./page.js";

const NONE = "none yet";
const readings = [];

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

// The service's clock, which the browser's may not match.
export const serviceNow = () => (readings.length ? 1000 * readings.at(-1).time : Date.now());

export const hasPrices = () => readings.at(-1)?.prices.version !== 0;

export function showStatus(status) {
  const decisions = (reading) => sum(Object.values(reading.decisions));
  if (readings.length && decisions(status) < decisions(readings.at(-1))) readings.length = 0; // a restart
  readings.push(status);
  const first = readings.length > 10 ? readings.shift() : readings[0];
  const lately = decisions(status) - decisions(first);
  // Without a request in those seconds, latency and fill are of all since the service started.
  const since = (counter) => counter(status) - (lately ? counter(first) : 0);
  const p99 = percentile(status.latency_counts.map((_, bucket) => since((reading) => reading.latency_counts[bucket])));
  const bounds = status.latency_bounds_ms;

  if (first !== status) byId("rate").textContent = count(lately && lately / (status.time - first.time));
  byId("p99").textContent = p99 === null ? NONE : p99 < bounds.length ? `≤ ${bounds[p99]} ms` : `> ${bounds.at(-1)} ms`;
  byId("fill").textContent = since(decisions) ? percent(since((reading) => reading.decisions.won) / since(decisions)) : NONE;
  byId("age").textContent = status.prices.version ? age(status.prices.age) : NONE;
  byId("age").classList.toggle("bad", Boolean(status.alarm));
  Object.assign(byId("sign-out"), { textContent: `Sign out ${status.token?.name}`, hidden: !status.token });
  document.body.classList.toggle("reads-only", status.token?.role === "read");
  Object.assign(byId("notice"), { textContent: status.notice, hidden: !status.notice });
}

export function showRevenue(campaigns) {
  const [revenue, impressions] = ["revenue", "impressions"].map((name) => sum(campaigns.map((campaign) => campaign[name])));
  byId("revenue").textContent = money(revenue);
  byId("ecpm").textContent = impressions ? cpm(revenue / impressions) : NONE;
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
