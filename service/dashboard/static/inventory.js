// What there is to sell, of one audience or by one to three attributes.

import { queryOf } from "./address.js";
import { ask } from "./api.js";
import { basis, count, ownZone, percent } from "./figures.js";
import { attempt, bar, byId, cell, element, onSubmit, row, waiting } from "./page.js";
import { loadSuggestions, suggestNames, suggestTargeting } from "./suggestions.js";

const FIGURES = { requests: "Requests", booked: "Booked", available: "Available" };
const PATIENCE_MS = 130_000; // a little more than the service gives the pricing job
const dialog = byId("inventory");
const { by, targeting, since, through } = dialog.querySelector("form").elements;

by.oninput = () => suggestNames(by, byId("inventory-names"));
targeting.oninput = targeting.onfocus = () => suggestTargeting(targeting, byId("inventory-values"));

export function openInventory() {
  dialog.showModal();
  attempt(dialog, () => loadSuggestions().then(by.oninput));
}

function rowOf(names, stock) {
  const share = stock.booked / (stock.requests || 1);
  return row(
    ...names.map((name) => (stock[name] === null ? cell("none", "muted") : cell(stock[name], "text"))),
    ...Object.keys(FIGURES).map((name) => cell(count(stock[name]), "number")),
    cell(stock.available_range.map(count).join(" to "), "muted"),
    cell(element("div", { className: "spend" }, bar(share), percent(share))),
  );
}

onSubmit(dialog, async () => {
  const asked = { by: by.value.replace(/[\s,]+$/, ""), targeting: targeting.value.trim(), since: since.value, through: through.value };
  if (!asked.by && !asked.targeting) throw new Error("Give an audience, or an attribute to split by.");
  byId("stock").replaceChildren();
  const answer = await waiting(byId("inventory-basis"), "Forecasting", ask(`inventory?${queryOf({ ...asked, timezone: ownZone })}`, { patienceMs: PATIENCE_MS }));
  const titles = [
    ...answer.by.map((name) => element("th", {}, name)),
    ...Object.values(FIGURES).map((title) => element("th", { className: "number" }, title)),
    element("th", {}, "Likely range"),
    element("th", {}, "Share booked"),
  ];
  byId("stock").replaceChildren(row(...titles), ...answer.inventory.map((stock) => rowOf(answer.by, stock)));
  byId("inventory-basis").textContent = `Days are in ${ownZone}. ${basis(answer)}`;
});
