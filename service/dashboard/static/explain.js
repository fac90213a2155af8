// A pasted request, and why each of its candidates would win or lose.

import { ask } from "./api.js";
import { cpm, words } from "./figures.js";
import { idOf, nameOf } from "./names.js";
import { byId, cell, headings, onSubmit, row } from "./page.js";
import { LOST_ON } from "./wording.js";

const dialog = byId("explain");
const { body } = dialog.querySelector("form").elements;

export function openExplain(campaigns) {
  const bidders = campaigns.filter((campaign) => !campaign.house).slice(0, 3);
  const values = Object.fromEntries(bidders.map(({ id }, place) => [nameOf(id), (place + 2) / 1000]));
  body.value ||= JSON.stringify({ ...(campaigns.some(({ cpm }) => cpm) ? { attributes: { country: "DE", section: "sport" } } : { values }), user_id: "u42" });
  dialog.showModal();
}

// Bids may be given by name. What is no request goes as it is, for the service to say why.
function withIds(text) {
  try {
    const byIds = (amounts) => Object.fromEntries(Object.entries(amounts).map(([name, amount]) => [idOf(name), amount]));
    const request = JSON.parse(text);
    for (const field of ["values", "costs"]) request[field] &&= byIds(request[field]);
    return JSON.stringify(request);
  } catch {
    return text;
  }
}

onSubmit(dialog, async () => {
  const { campaign_id: winner, reason, candidates } = await ask("allocate/explain", { method: "POST", body: withIds(body.value) });
  const figures = ({ value, price, cost, score }) => [value, price * cost, score].map((each) => cell(cpm(each), "number"));
  const result = ({ reason, lost_on: lostOn, attribute }) => LOST_ON[lostOn] ?? words(reason) + (attribute ? `: ${attribute}` : "");
  const rowOf = (each) => row(cell(nameOf(each.campaign_id), "text"), cell(result(each)), ...figures(each));
  candidates.sort((a, b) => (b.reason === "won") - (a.reason === "won") || b.score - a.score);
  byId("verdict").textContent = winner === null ? `No winner: ${words(reason)}` : `Winner: ${nameOf(winner)}`;
  byId("candidates").replaceChildren(headings("Campaign", "Result", "Bid, as CPM", "Price", "Score"), ...candidates.map(rowOf));
});
