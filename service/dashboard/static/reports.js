// Delivery over a period, as a table and as a file. Campaigns that delivered nothing are in both.

import { note, queryOf, view } from "./address.js";
import { offerAdvertisers } from "./advertisers.js";
import { ask, download } from "./api.js";
import { count, inCents, inUnit, money, ownZone, percent, rate, soldAt, UNKNOWN } from "./figures.js";
import { idFor } from "./form.js";
import { keepLoaded } from "./loading.js";
import { advertiserName, idOf, nameOf } from "./names.js";
import { attempt, byId, cell, element, row, waiting } from "./page.js";
import { serviceNow } from "./summary.js";

const MOST_ROWS = 1000;
const PATIENT = { patienceMs: 120_000 };
const LABELS = {
  day: ["Day", (day) => day],
  hour: ["Hour", (hour) => hour.slice(0, 16).replace("T", " ")],
  campaign_id: ["Campaign", (id, { name }) => (nameOf(id) === id ? (name ?? id) : nameOf(id))],
  creative_id: ["Creative", (id) => id ?? "none"],
  advertiser: ["Advertiser", (ids, { campaign_id: campaign, name }) => (campaign ? ids?.split("; ").map(advertiserName).join("; ") : name) || "none"],
  reference: ["Reference", (text) => text ?? UNKNOWN],
};
const withUnit = (amount, { unit }) => inUnit(amount, unit) + (amount !== null && unit === "impressions" ? " imp." : "");
const FIGURES = {
  fee: ["Sold at", (_, terms) => soldAt(terms)],
  impressions: ["Impressions", count],
  revenue: ["Revenue", inCents],
  fees: ["Of that, fees", inCents],
  unbilled: ["Unbilled", withUnit],
  ecpm: ["eCPM", money],
  goal: ["Goal or budget", withUnit],
  share_of_goal: ["Share of it", percent],
  clicks: ["Clicks", count],
  click_rate: ["Click rate", rate],
};
const ONLY_IF_USED = ["reference", "fees", "unbilled"];
const section = byId("reports");
const form = section.querySelector("form");
const { by, since, through, timezone, advertiser, campaign_id: campaign } = form.elements;

let asked; // what the screen shows

const query = (given) => queryOf({ ...given, with_goals: true, include_idle: true });
const reload = keepLoaded({ load, isShown: () => view() === "reports", line: byId("report-trouble") });

export function openReports(address) {
  [by.value, since.value, through.value, timezone.value] = [address.by ?? "total", address.since ?? "", address.through ?? "", address.timezone ?? ownZone];
  offerAdvertisers(advertiser, address.advertiser ?? "");
  campaign.value = nameOf(address.campaign_id ?? "");
  showReport(address.campaign_id ?? "");
}

function showReport(campaignId = idOf(campaign.value.trim())) {
  through.min = since.value;
  note((asked = { ...Object.fromEntries(new FormData(form)), campaign_id: campaignId }));
  byId("report").replaceChildren();
  return reload();
}

async function load(isWanted) {
  const answer = await waiting(byId("report-note"), "Reading", ask(`delivery?${query(asked)}`, PATIENT));
  if (!isWanted()) return;
  const { delivery } = answer;
  // The latest period comes first, and in it the campaigns that delivered nothing.
  const byName = (a, b) => (a.name ?? a.campaign_id ?? "").localeCompare(b.name ?? b.campaign_id ?? "");
  const periodOf = (each) => Date.parse(each.day ?? each.hour) || 0;
  delivery.sort((a, b) => periodOf(b) - periodOf(a) || Boolean(a.impressions) - Boolean(b.impressions) || byName(a, b));
  byId("report").replaceChildren(...(delivery.length ? rowsOf(delivery) : []));
  byId("report-note").textContent = summary(answer);
}

function rowsOf(delivery) {
  const isShown = (name) => name in delivery[0] && (!ONLY_IF_USED.includes(name) || delivery.some((each) => each[name]));
  const columns = Object.entries({ ...LABELS, ...FIGURES }).filter(([name]) => isShown(name));
  const classOf = (name) => (name in FIGURES ? "number" : name === "day" ? "dates" : "");
  const titles = row(...columns.map(([name, [title]]) => element("th", { className: classOf(name) }, title)));
  const rowOf = (each) => row(...columns.map(([name, [, text]]) => cell(text(each[name], each), classOf(name))));
  const total = totalOf(delivery);
  const totals = columns.slice(1).map(([name, [, text]]) => cell(name in total ? text(total[name], total) : "", "number"));
  return [titles, ...delivery.slice(0, MOST_ROWS).map(rowOf), element("tr", { className: "total" }, element("th", {}, "Total"), ...totals)];
}

function totalOf(delivery) {
  const sum = (name) => delivery.reduce((total, each) => total + each[name], 0);
  const [impressions, revenue, fees, clicks] = ["impressions", "revenue", "fees", "clicks"].map(sum);
  return { impressions, revenue, fees, clicks, ecpm: (1000 * revenue) / impressions, click_rate: clicks / impressions };
}

function summary({ delivery, since: first, until }) {
  const time = (text) => text?.slice(0, 16).replace("T", " ");
  const unfinished = Date.parse(until) > serviceNow() ? " That period has not ended, so these figures are not final." : "";
  const period = `From ${time(first) ?? "the start"} until ${time(until) ?? "now"}, in ${asked.timezone}.${unfinished}`;
  if (delivery.length <= MOST_ROWS) return delivery.length ? period : `${period} Nothing was delivered.`;
  return `${period} These are the first ${count(MOST_ROWS)} of ${count(delivery.length)} rows. The total and the download have all.`;
}

// The screen is brought in line with the form first, so that the file is of what it shows.
async function downloadReport() {
  if (!form.reportValidity()) return;
  showReport();
  const words = ["delivery", advertiserName(asked.advertiser), nameOf(asked.campaign_id), "by", asked.by, asked.since, asked.through];
  await waiting(byId("download-note"), "Downloading", download(`delivery.csv?${query(asked)}`, `${idFor(words.join(" "))}.csv`, PATIENT));
}

form.onchange = () => form.checkValidity() && showReport();
form.onsubmit = (event) => {
  event.preventDefault();
  showReport();
};
byId("download").onclick = () => attempt(section, downloadReport);
addEventListener("listed", () => view() === "reports" && campaign.value === asked.campaign_id && (campaign.value = nameOf(campaign.value)));
