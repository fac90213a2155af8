// The campaigns. All are searched and sorted, but only a page of them is drawn.

import { count, cpm, flight, inUnit, money, percent, pricePerImpression } from "./figures.js";
import { bar, byId, cell, element, row } from "./page.js";
import { serviceNow } from "./summary.js";

const PAGE = 100;
// What needs attention comes first, and what is over comes last.
const TROUBLE = ["matches nothing", "overbooked", "will fall short", "behind", "advertiser spent"];
const STATES = [...TROUBLE, "ahead", "on pace", "running", "off schedule", "spent for today", "house", "scheduled",
  "paused", "advertiser paused", "spent", "ended"];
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

export function showCampaigns(campaigns, onOpen) {
  openCampaign = onOpen;
  rows = campaigns.map((campaign) => {
    const { daily, budget, used } = period(campaign);
    const expected = budget && campaign.expected_delivery !== null ? campaign.expected_delivery / budget : null;
    return {
      ...campaign, daily, budget, used, expected,
      share: budget ? used / budget : null,
      kind: kindOf(campaign),
      urgency: STATES.indexOf(campaign.state),
      ends: campaign.end ? Date.parse(campaign.end) : Number.MAX_VALUE,
      rate: campaign.impressions ? campaign.revenue / campaign.impressions : null,
      price: pricePerImpression(campaign),
    };
  });
  if (byId("ids").children.length !== rows.length) byId("ids").replaceChildren(...rows.map(({ id, name }) => new Option(name, id)));
  const counted = STATES.map((state) => [state, rows.filter((each) => each.state === state).length]);
  byId("states").replaceChildren(...counted.filter(([, many]) => many).map(([state, many]) => badge(state, `${count(many)} ${state}`)));
  draw();
}

export const nameOf = (id) => rows.find((each) => each.id === id)?.name ?? id;

export function kindOf({ guaranteed, share, house, priority, advertiser }) {
  const labels = [advertiser, guaranteed && "guaranteed", share !== null && `${percent(share)} sponsorship`, house && "house"];
  return [...labels, priority && `priority ${priority}`].filter(Boolean).join(" · ");
}

function badge(state, text = state) {
  const made = element("span", { className: TROUBLE.includes(state) ? "state trouble" : "state" }, text);
  made.dataset.state = state;
  return made;
}

function draw() {
  const wanted = byId("search").value.trim().toLowerCase();
  const found = rows.filter((each) => `${each.name}\n${each.id}\n${each.state}\n${each.kind}`.toLowerCase().includes(wanted));
  const { column, sign } = order;
  const byColumn = (a, b) => (column === "name" ? byText(a.name, b.name) : (a[column] ?? -1) - (b[column] ?? -1));
  found.sort((a, b) => sign * byColumn(a, b) || byText(a.name, b.name));

  const focused = document.activeElement.dataset.id;
  table.tBodies[0].replaceChildren(...found.slice(0, shown).map(drawRow));
  [...table.querySelectorAll("td button")].find((button) => button.dataset.id === focused)?.focus({ preventScroll: true });
  for (const button of table.querySelectorAll("[data-sort]")) {
    button.parentElement.ariaSort = button.dataset.sort !== column ? null : sign > 0 ? "ascending" : "descending";
  }
  byId("more").hidden = found.length <= shown;
  byId("empty").hidden = found.length > 0;
  byId("empty").textContent = rows.length
    ? "No campaign matches."
    : "No campaigns yet. Choose “New campaign”, or run: adalloc campaigns apply FILE";
}

function drawRow(campaign) {
  const { budget, unit, share } = campaign;
  const name = element("button", { onclick: () => openCampaign(campaign.id) }, campaign.name);
  name.dataset.id = campaign.id;
  const plan = campaign.planned === null ? null : campaign.planned / budget;
  const against = plan === null ? "" : `, plan ${percent(plan)}`;
  const per = (unit === "impressions" ? " imp." : "") + (campaign.daily ? " a day" : "");
  const spend = budget ? [bar(share, plan), percent(share) + against] : [`${count(campaign.impressions)} imp.`];
  return row(
    element("td", {}, name, element("small", {}, campaign.kind)),
    cell(badge(campaign.state)),
    cell(flight(campaign, serviceNow()), "wide dates"),
    cell(element("div", { className: "spend" }, ...spend)),
    cell(budget === null ? "–" : inUnit(budget, unit) + per, "number wide"),
    cell(percent(campaign.expected), "number wide"),
    cell(cpm(campaign.rate), "number wide"),
    cell(cpm(campaign.price), "number wide"),
    cell(money(campaign.revenue), "number wide"),
  );
}

byId("search").oninput = () => {
  shown = PAGE;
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
    draw();
  };
}
