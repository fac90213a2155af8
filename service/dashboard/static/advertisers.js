// The advertisers: what each has spent over all its campaigns, and their editor.

import { ask } from "./api.js";
import { count, money, ownZone, percent } from "./figures.js";
import { changes, fill, idFollowsName, save, valuesOf } from "./form.js";
import { bar, byId, cell, element, focusOn, keyed, onSubmit, redraw, row } from "./page.js";
import { search } from "./table.js";

const HEADINGS = { Advertiser: "", Campaigns: "", Spent: "", Budget: "number wide", Today: "number wide", Impressions: "number wide" };
const dialog = byId("advertiser");
const form = dialog.querySelector("form");

let stored; // null for a new advertiser
let before;

export async function offerAdvertisers(select) {
  const { advertisers } = await ask("advertisers");
  const chosen = select.value;
  select.replaceChildren(new Option(select.dataset.none, ""), ...advertisers.map(({ id, name }) => new Option(name, id)));
  select.value = chosen;
}

export async function refreshAdvertisers(campaigns) {
  const { advertisers } = await ask("advertisers");
  const rows = advertisers.map((each) => drawRow(each, campaigns.filter(({ advertiser }) => advertiser === each.id)));
  const titles = row(...Object.entries(HEADINGS).map(([title, className]) => element("th", { className }, title)));
  redraw(byId("advertisers"), ...(rows.length ? [titles, ...rows] : [row(cell("There are no advertisers yet.", "muted"))]));
}

function drawRow(advertiser, campaigns) {
  const { id, name, budget, daily_budget: dailyBudget, spent, paused, frequency_caps: caps } = advertiser;
  const alarms = campaigns.filter(({ alarm }) => alarm).length;
  const showCampaigns = keyed(`campaigns of ${id}`, element("a", { href: "#campaigns", onclick: () => search(id) }, count(campaigns.length)));
  showCampaigns.ariaLabel = `${count(campaigns.length)} campaigns of ${name}`;
  const share = budget ? [bar(spent / budget), percent(spent / budget)] : [];
  return row(
    element("td", {}, keyed(id, element("button", { onclick: () => edit(advertiser) }, name)), element("small", {}, [paused && "paused", ...caps].filter(Boolean).join(" · "))),
    element("td", {}, showCampaigns, " ", alarms ? element("span", { className: "state trouble" }, `${count(alarms)} in trouble`) : ""),
    cell(element("div", { className: "spend" }, money(spent), ...share)),
    cell(budget === null ? "unlimited" : money(budget), "number wide"),
    cell(money(advertiser.spent_today) + (dailyBudget === null ? "" : ` of ${money(dailyBudget)}`), "number wide"),
    cell(count(advertiser.impressions), "number wide"),
  );
}

function edit(advertiser = null) {
  stored = advertiser;
  fill(form, advertiser ?? { timezone: ownZone });
  idFollowsName(form, !advertiser);
  before = advertiser ? valuesOf(form) : {};
  byId("advertiser-title").textContent = advertiser ? `Edit ${advertiser.name}` : "New advertiser";
  dialog.querySelector(".problem").hidden = true;
  dialog.showModal();
}

byId("new-advertiser").onclick = () => edit();
dialog.onclose = () => stored && focusOn(byId("advertisers"), stored.id);
onSubmit(dialog, () => save(form, "advertisers", !stored, changes(before, valuesOf(form))));
