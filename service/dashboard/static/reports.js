// Delivery over a period, as a table and as a file. Campaigns that delivered nothing are in both.

import { offerAdvertisers } from "./advertisers.js";
import { ask, download } from "./api.js";
import { count, inUnit, money, ownZone, percent, rate } from "./figures.js";
import { attempt, byId, cell, element, onSubmit, row, waiting } from "./page.js";
import { nameOf } from "./table.js";

const MOST_ROWS = 1000;
const LABELS = {
  day: ["Day", (day) => day],
  hour: ["Hour", (hour) => hour.slice(0, 16).replace("T", " ")],
  campaign_id: ["Campaign", (id, { name }) => name ?? nameOf(id)],
  creative_id: ["Creative", (id) => id ?? "none"],
};
const FIGURES = {
  impressions: ["Impressions", count],
  revenue: ["Revenue", money],
  ecpm: ["eCPM", money],
  goal: ["Goal or budget", (goal, { unit }) => inUnit(goal, unit) + (goal !== null && unit === "impressions" ? " imp." : "")],
  share_of_goal: ["Share of it", percent],
  clicks: ["Clicks", count],
  click_rate: ["Click rate", rate],
};
const section = byId("reports");
const form = section.querySelector("form");
form.elements.timezone.value = ownZone;

let latest;

function query() {
  const given = [...new FormData(form)].filter(([, text]) => text);
  return new URLSearchParams([...given, ["with_goals", true], ["include_idle", true]]);
}

async function showReport() {
  const own = (latest = ask(`delivery?${query()}`));
  byId("report").replaceChildren();
  const { delivery } = await waiting(byId("report-note"), "Reading", own);
  if (own !== latest) return;
  // The latest period comes first, and in it the campaigns that delivered nothing.
  const byName = (a, b) => (a.name ?? a.campaign_id).localeCompare(b.name ?? b.campaign_id);
  const periodOf = (each) => Date.parse(each.day ?? each.hour) || 0;
  delivery.sort((a, b) => periodOf(b) - periodOf(a) || Boolean(a.impressions) - Boolean(b.impressions) || byName(a, b));
  const columns = Object.entries({ ...LABELS, ...FIGURES }).filter(([name]) => delivery.length && name in delivery[0]);
  const classOf = (name) => (name in FIGURES ? "number" : name === "day" ? "dates" : "");
  const titles = row(...columns.map(([name, [title]]) => element("th", { className: classOf(name) }, title)));
  const rowOf = (each) => row(...columns.map(([name, [, text]]) => cell(text(each[name], each), classOf(name))));
  byId("report").replaceChildren(titles, ...delivery.slice(0, MOST_ROWS).map(rowOf));
  byId("report-note").textContent = delivery.length ? summary(delivery) : "Nothing was delivered in this period.";
}

function summary(delivery) {
  const total = (name) => delivery.reduce((sum, each) => sum + each[name], 0);
  const revenue = "revenue" in delivery[0] ? ` and ${money(total("revenue"))} of revenue` : "";
  const cut = delivery.length > MOST_ROWS ? ` These are the first ${count(MOST_ROWS)} of ${count(delivery.length)} rows, and the download has all.` : "";
  return `In all, ${count(total("impressions"))} impressions${revenue}.${cut}`;
}

export const openReports = () => attempt(section, () => Promise.all([showReport(), offerAdvertisers(form.elements.advertiser)]));

const { by, since, through } = form.elements;
const fileName = () => `${["delivery by", by.value, since.value, through.value].filter(Boolean).join(" ").replaceAll(" ", "-")}.csv`;

since.onchange = () => (through.min = since.value);
onSubmit(section, showReport);
byId("download").onclick = () =>
  form.reportValidity() && attempt(section, () => waiting(byId("report-note"), "Downloading", download(`delivery.csv?${query()}`, fileName())));
