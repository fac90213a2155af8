// What there is to sell, by one to three attributes.

import { ask } from "./api.js";
import { basis, count, percent } from "./figures.js";
import { attempt, bar, byId, cell, element, onSubmit, row, waiting } from "./page.js";
import { loadSuggestions, suggestNames } from "./suggestions.js";

const FIGURES = { requests: "Requests", booked: "Booked", available: "Available" };
const dialog = byId("inventory");
const { by, since, through } = dialog.querySelector("form").elements;

by.oninput = () => suggestNames(by, byId("inventory-names"));

export function openInventory() {
  dialog.showModal();
  attempt(dialog, () => loadSuggestions().then(by.oninput));
}

function rowOf(names, stock) {
  const share = stock.booked / (stock.requests || 1);
  return row(
    ...names.map((name) => (stock[name] === null ? cell("none", "muted") : cell(stock[name], "text"))),
    ...Object.keys(FIGURES).map((name) => cell(count(stock[name]), "number")),
    cell(element("div", { className: "spend" }, bar(share), percent(share))),
  );
}

onSubmit(dialog, async () => {
  const asked = { by: by.value.replace(/[\s,]+$/, ""), since: since.value, through: through.value };
  const query = new URLSearchParams(Object.entries(asked).filter(([, text]) => text));
  byId("stock").replaceChildren();
  const answer = await waiting(byId("inventory-basis"), "Forecasting", ask(`inventory?${query}`));
  const titles = [
    ...answer.by.map((name) => element("th", {}, name)),
    ...Object.values(FIGURES).map((title) => element("th", { className: "number" }, title)),
    element("th", {}, "Share booked"),
  ];
  byId("stock").replaceChildren(row(...titles), ...answer.inventory.map((stock) => rowOf(answer.by, stock)));
  byId("inventory-basis").textContent = `Days are in UTC. ${basis(answer)}`;
});
