// The campaigns. All are searched and sorted, but only a page of them is drawn.

import { count, cpm, flight, inUnit, money, percent } from "./figures.js";
import { bar, byId, cell, element, focusOn, keyed, redraw, row } from "./page.js";
import { hasPrices, serviceNow } from "./summary.js";

const PAGE = 100;
// Alarms come first, and what is over comes last.
const STATES = ["matches nothing", "not serving", "overbooked", "will fall short", "on track", "running", "off schedule",
  "spent for today", "advertiser spent", "house", "scheduled", "paused", "advertiser paused", "spent", "ended"];
// The plan puts campaigns ahead of their even line or behind it on purpose.
const ON_TRACK = ["on pace", "ahead", "behind"];
const table = byId("campaigns");
const byText = new Intl.Collator("en", { numeric: true }).compare;

let rows = [];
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

export const stateOf = ({ alarm, state }) => alarm?.kind ?? (ON_TRACK.includes(state) ? "on track" : state);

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
  if (byId("ids").children.length !== rows.length) byId("ids").replaceChildren(...rows.map(({ id, name }) => new Option(name, id)));
  const groups = STATES.map((state) => rows.filter((each) => each.label === state)).filter((group) => group.length);
  byId("states").replaceChildren(...groups.map((group) => badge(group[0], `${count(group.length)} ${group[0].label}`)));
  const alarms = rows.filter((each) => each.alarm).length;
  const calm = hasPrices() ? "No campaign needs you." : "There are no prices yet, so it is too early to say which campaigns will fall short.";
  const verdict = alarms > 1 ? `${count(alarms)} campaigns need you.` : alarms ? "One campaign needs you." : calm;
  if (byId("all-well").textContent !== verdict) byId("all-well").textContent = verdict;
  byId("all-well").hidden = !rows.length;
  draw();
}

export const nameOf = (id) => rows.find((each) => each.id === id)?.name ?? id;

export function kindOf({ guaranteed, share, house, cpc, priority, advertiser }) {
  const labels = [advertiser, guaranteed && "guaranteed", share !== null && `${percent(share)} sponsorship`, cpc && "CPC", house && "house"];
  return [...labels, priority && `priority ${priority}`].filter(Boolean).join(" · ");
}

const badge = ({ alarm }, text) => element("span", { className: alarm ? "state trouble" : "state" }, text);

export function search(text) {
  [byId("search").value, shown] = [text, PAGE];
  draw();
}

// After a dialog, whose opener may have been redrawn meanwhile.
export const focusRow = (id) => focusOn(table, id);

function draw() {
  const wanted = byId("search").value.trim().toLowerCase();
  const found = rows.filter((each) => `${each.name}\n${each.id}\n${each.label}\n${each.state}\n${each.kind}`.toLowerCase().includes(wanted));
  const { column, sign } = order;
  const byColumn = (a, b) => (column === "name" ? byText(a.name, b.name) : (a[column] ?? -1) - (b[column] ?? -1));
  found.sort((a, b) => sign * byColumn(a, b) || byText(a.name, b.name));

  redraw(table.tBodies[0], ...found.slice(0, shown).flatMap((each) => [drawRow(each), ...drawAlarm(each)]));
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
  const name = keyed(campaign.id, element("button", { onclick: () => openCampaign(campaign) }, campaign.name));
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

byId("search").oninput = () => search(byId("search").value);
byId("more").onclick = () => {
  shown += PAGE;
  draw();
};
for (const button of table.querySelectorAll("[data-sort]")) {
  button.onclick = () => {
    const column = button.dataset.sort;
    order = { column, sign: order.column === column ? -order.sign : 1 };
    draw();
  };
}
