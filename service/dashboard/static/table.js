// The campaigns. All are searched and sorted, but only a page of them is drawn.

import { note } from "./address.js";
import { count, cpm, exactPercent, flight, inUnit, money, percent } from "./figures.js";
import { advertiserName } from "./names.js";
import { bar, byId, cell, element, row, showText } from "./page.js";
import { focusOn, keyed, redraw } from "./redraw.js";
import { hasPrices, serviceNow } from "./summary.js";

const PAGE = 100;
// Alarms come first, and what is over comes last.
const STATES = ["matches nothing", "not serving", "overbooked", "will fall short", "fell short", "no forecast yet", "on track", "running",
  "off schedule", "spent for today", "advertiser spent", "house", "scheduled", "paused", "advertiser paused", "spent", "ended"];
// The plan puts campaigns ahead of their even line or behind it on purpose.
const ON_TRACK = ["on pace", "ahead", "behind"];
const table = byId("campaigns");
const byText = new Intl.Collator("en", { numeric: true }).compare;

let rows = null; // until they have been read
let advertiser = "";
let shown = PAGE;
let order = { column: "urgency", sign: 1 };
let openCampaign;

// The budget that the campaign is steered by, and how much of it is gone.
export function period(campaign) {
  const daily = campaign.plan_period === "day" || (campaign.budget === null && campaign.daily_budget !== null);
  return daily
    ? { daily, budget: campaign.daily_budget, used: campaign.spent_today }
    : { daily, budget: campaign.budget, used: campaign.spent + campaign.held };
}

// After an edit, nothing is expected of it until the next solve.
export function stateOf({ alarm, state, expected_delivery: expected }) {
  return alarm?.kind ?? (!ON_TRACK.includes(state) ? state : expected === null ? "no forecast yet" : "on track");
}

export function showCampaigns(campaigns, onOpen) {
  openCampaign = onOpen;
  rows = campaigns.map((campaign) => {
    const { daily, budget, used } = period(campaign);
    const expected = budget && campaign.expected_delivery !== null ? campaign.expected_delivery / budget : null;
    return {
      ...campaign, daily, budget, used, expected,
      share: budget ? used / budget : null,
      kind: kindOf(campaign),
      label: stateOf(campaign),
      urgency: STATES.indexOf(stateOf(campaign)),
      ends: campaign.end ? Date.parse(campaign.end) : Number.MAX_VALUE,
      rate: campaign.impressions ? campaign.revenue / campaign.impressions : null,
    };
  });
  const groups = STATES.map((state) => rows.filter((each) => each.label === state)).filter((group) => group.length);
  byId("states").replaceChildren(...groups.map((group) => badge(group[0], `${count(group.length)} ${group[0].label}`)));
  const alarms = rows.filter((each) => each.alarm).length;
  const calm = hasPrices() ? "No campaign needs you." : "There are no prices yet, so it is too early to say which campaigns will fall short.";
  const verdict = alarms > 1 ? `${count(alarms)} campaigns need you.` : alarms ? "One campaign needs you." : calm;
  showText(byId("all-well"), rows.length ? verdict : "");
  draw();
}

export function kindOf({ guaranteed, share, house, cpc, priority, advertiser, reference }) {
  const labels = [guaranteed && "guaranteed", share !== null && `${exactPercent(share)} sponsorship`, cpc && "CPC", house && "house"];
  return [advertiserName(advertiser), ...labels, priority && `priority ${priority}`, reference].filter(Boolean).join(" · ");
}

const badge = ({ alarm }, text) => element("span", { className: alarm ? "state trouble" : "state" }, text);

export function filterBy(address) {
  [byId("search").value, advertiser, shown] = [address.search ?? "", address.advertiser ?? "", PAGE];
  const column = address.sort?.replace(/^-/, "");
  const isColumn = [...table.querySelectorAll("[data-sort]")].some((button) => button.dataset.sort === column);
  order = isColumn ? { column, sign: address.sort === column ? 1 : -1 } : { column: "urgency", sign: 1 };
  draw();
}

// After a dialog, whose opener may have been redrawn meanwhile.
export const focusRow = (id) => focusOn(table, id);

function draw() {
  showText(byId("only-advertiser"), advertiser && `Only ${advertiserName(advertiser)} ✕`);
  if (!rows) return;
  const wanted = byId("search").value.trim().toLowerCase();
  const textOf = (each) => [each.name, each.id, each.advertiser, each.label, each.state, each.kind].join("\n").toLowerCase();
  const found = rows.filter((each) => (!advertiser || each.advertiser === advertiser) && textOf(each).includes(wanted));
  const { column, sign } = order;
  const byColumn = (a, b) => (column === "name" ? byText(a.name, b.name) : (a[column] ?? -1) - (b[column] ?? -1));
  found.sort((a, b) => sign * byColumn(a, b) || byText(a.name, b.name));

  redraw(table.tBodies[0], ...found.slice(0, shown).flatMap((each) => [keyed(each.id, drawRow(each)), ...drawAlarm(each)]));
  for (const button of table.querySelectorAll("[data-sort]")) {
    button.parentElement.ariaSort = button.dataset.sort !== column ? null : sign > 0 ? "ascending" : "descending";
  }
  byId("more").hidden = found.length <= shown;
  byId("empty").hidden = found.length > 0;
  byId("empty").textContent = rows.length
    ? "No campaign matches."
    : "No campaigns yet. Choose “New campaign”, or run: adalloc campaigns apply FILE";
}

function drawAlarm({ alarm }) {
  const text = alarm && element("td", { colSpan: 8 }, alarm.cause, " ", element("b", {}, alarm.remedy));
  return alarm ? [element("tr", { className: "why" }, text)] : [];
}

function drawRow(campaign) {
  const { budget, unit, share } = campaign;
  const name = element("button", { onclick: () => openCampaign(campaign) }, campaign.name);
  const plan = campaign.planned === null ? null : campaign.planned / budget;
  const against = plan === null ? "" : `, plan ${percent(plan)}`;
  const per = (unit === "impressions" ? " imp." : "") + (campaign.daily ? " a day" : "");
  const spend = budget ? [bar(share, plan), percent(share) + against] : [`${count(campaign.impressions)} imp.`];
  return row(
    element("td", {}, name, element("small", {}, campaign.kind)),
    cell(badge(campaign, campaign.label)),
    cell(flight(campaign, serviceNow()), "wide dates"),
    cell(element("div", { className: "spend" }, ...spend)),
    cell(budget === null ? "–" : inUnit(budget, unit) + per, "number wide"),
    cell(percent(campaign.expected), "number wide"),
    cell(cpm(campaign.rate), "number wide"),
    cell(money(campaign.revenue), "number wide"),
  );
}

byId("search").oninput = () => {
  note({ search: byId("search").value });
  shown = PAGE;
  draw();
};
byId("only-advertiser").onclick = () => {
  note({ advertiser: (advertiser = "") });
  draw();
};
byId("more").onclick = () => {
  shown += PAGE;
  draw();
};
for (const button of table.querySelectorAll("[data-sort]")) {
  button.onclick = () => {
    const column = button.dataset.sort;
    order = { column, sign: order.column === column ? -order.sign : 1 };
    note({ sort: `${order.sign < 0 ? "-" : ""}${column}` });
    draw();
  };
}
