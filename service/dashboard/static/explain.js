// A pasted request, and why each of its candidates would win or lose.

import { ask } from "./api.js";
import { cpm, words } from "./figures.js";
import { byId, cell, headings, onSubmit, row } from "./page.js";

const dialog = byId("explain");
const { body } = dialog.querySelector("form").elements;

export function openExplain(campaigns) {
  const bidders = campaigns.filter((campaign) => !campaign.house).slice(0, 3);
  const values = Object.fromEntries(bidders.map(({ id }, place) => [id, (place + 2) / 1000]));
  body.value ||= JSON.stringify({ ...(campaigns.some(({ cpm }) => cpm) ? { attributes: { country: "DE", section: "sport" } } : { values }), user_id: "u42" });
  dialog.showModal();
}

onSubmit(dialog, async () => {
  const { campaign_id: winner, reason, candidates } = await ask("allocate/explain", "POST", body.value);
  const figures = ({ value, price, cost, score }) => [value, price * cost, score].map((each) => cell(cpm(each), "number"));
  const rowOf = (each) => row(cell(each.campaign_id), cell(words(each.reason) + (each.attribute ? `: ${each.attribute}` : ""), "number"), ...figures(each));
  candidates.sort((a, b) => (b.reason === "won") - (a.reason === "won") || b.score - a.score);
  byId("verdict").textContent = winner === null ? `No winner: ${words(reason)}` : `Winner: ${winner}`;
  byId("candidates").replaceChildren(headings("Campaign", "Result", "Bid, as CPM", "Price", "Score"), ...candidates.map(rowOf));
});
