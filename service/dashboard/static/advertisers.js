// The advertisers: what each has spent over all its campaigns, and their editor.

import { addressOf } from "./address.js";
import { ask, askToEdit, pathOf } from "./api.js";
import { count, money, ownZone, percent } from "./figures.js";
import { changes, fill, guardAgainstLoss, idFollowsName, valuesOf } from "./form.js";
import { attempt, bar, byId, cell, element, onSubmit, row } from "./page.js";
import { focusOn, keyed, redraw } from "./redraw.js";
import { save } from "./saving.js";

const HEADINGS = { Advertiser: "", Campaigns: "", Spent: "", Budget: "number wide", Today: "number wide", Impressions: "number wide" };
const dialog = byId("advertiser");
const form = dialog.querySelector("form");

let stored; // null for a new advertiser
let before;
let known = [];
let askedFrom; // the list in which a new advertiser is to be chosen

// The one that is `chosen` is offered even if the list lacks it.
export function offerAdvertisers(select, chosen = select.value) {
  const names = new Map([["", select.dataset.none], ...known.map(({ id, name }) => [id, name])]);
  if (!names.has(chosen)) names.set(chosen, chosen);
  redraw(select, ...[...names].map(([id, name]) => keyed(id, new Option(name, id))));
  select.value = chosen;
}

export function showAdvertisers(advertisers, campaigns) {
  known = advertisers;
  for (const select of document.querySelectorAll("select[data-none]")) offerAdvertisers(select);
  const byAdvertiser = Map.groupBy(campaigns, ({ advertiser }) => advertiser);
  const rows = advertisers.map((each) => keyed(each.id, drawRow(each, byAdvertiser.get(each.id) ?? [])));
  const titles = row(...Object.entries(HEADINGS).map(([title, className]) => element("th", { className }, title)));
  redraw(byId("advertisers"), ...(rows.length ? [titles, ...rows] : [row(cell("There are no advertisers yet.", "muted"))]));
}

function drawRow(advertiser, campaigns) {
  const { id, name, budget, daily_budget: dailyBudget, spent, paused, frequency_caps: caps } = advertiser;
  const alarms = campaigns.filter(({ alarm }) => alarm).length;
  const showCampaigns = element("a", { href: addressOf("campaigns", { advertiser: id }) }, count(campaigns.length));
  showCampaigns.ariaLabel = `${count(campaigns.length)} campaigns of ${name}`;
  const share = budget ? [bar(spent / budget), percent(spent / budget)] : [];
  return row(
    element("td", {}, element("button", { onclick: () => openEditor(id) }, name), element("small", {}, [paused && "paused", ...caps].filter(Boolean).join(" · "))),
    element("td", {}, showCampaigns, " ", alarms ? element("span", { className: "state trouble" }, `${count(alarms)} in trouble`) : ""),
    cell(element("div", { className: "spend" }, money(spent), ...share)),
    cell(budget === null ? "unlimited" : money(budget), "number wide"),
    cell(money(advertiser.spent_today) + (dailyBudget === null ? "" : ` of ${money(dailyBudget)}`), "number wide"),
    cell(count(advertiser.impressions), "number wide"),
  );
}

const openEditor = (id) => attempt(byId("advertisers").closest("section"), async () => edit(await askToEdit(pathOf("advertisers", id))));

export const addAdvertiser = (select) => edit(null, select);

function edit(advertiser = null, select = null) {
  [stored, askedFrom] = [advertiser, select];
  fill(form, advertiser ?? { timezone: ownZone });
  idFollowsName(form, !advertiser);
  before = advertiser ? valuesOf(form) : {};
  byId("advertiser-title").textContent = advertiser ? `Edit ${advertiser.name}` : "New advertiser";
  dialog.querySelector(".problem").hidden = true;
  byId("advertiser-delete").hidden = !advertiser;
  dialog.showModal();
}

byId("new-advertiser").onclick = () => edit();
byId("advertiser-delete").onclick = () =>
  confirm(`Delete ${stored.name}? Its spend stays in the reports.`) &&
  attempt(dialog, async () => {
    await ask(pathOf("advertisers", stored.id), { method: "DELETE" }).catch((error) => {
      throw error.status === 409 ? new Error("It still has campaigns. Delete them first, or give them another advertiser.") : error;
    });
    dialog.close();
    dispatchEvent(new Event("edited"));
  });
dialog.onclose = () => stored && focusOn(byId("advertisers"), stored.id);
guardAgainstLoss(dialog);
onSubmit(dialog, async () => {
  await save(form, "advertisers", stored, changes(before, valuesOf(form)));
  if (!askedFrom) return;
  offerAdvertisers(askedFrom, form.elements.id.value);
  askedFrom.dispatchEvent(new Event("input", { bubbles: true }));
});
