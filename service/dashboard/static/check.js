// What a change would do, before it is saved: what it gets, and who loses what.

import { forecast } from "./api.js";
import { basis, cpm, inUnit, money, percent } from "./figures.js";
import { byId, cell, element, headings, row, tiles } from "./page.js";
import { nameOf } from "./table.js";

const NOTABLE_SHARE = 0.005;
const MOST_LOSERS = 12;

let latest = 0;

export function clearCheck() {
  latest += 1;
  byId("check").replaceChildren();
}

export async function check(id, change) {
  const own = (latest += 1);
  byId("check").replaceChildren(element("p", { className: "muted" }, "Forecasting…"));
  const answer = await forecast(change).finally(() => own === latest && byId("check").replaceChildren());
  if (own !== latest) return; // the form has changed since
  const { unit, matched, matched_range: range, available, expected, shortfall, break_even: breakEven } = answer.campaigns[id];
  const gain = answer.revenue - answer.revenue_before;
  const facts = {
    Matched: (range ?? [matched]).map((each) => inUnit(each, unit)).join(" to "),
    Available: inUnit(available, unit),
    Expected: inUnit(expected, unit),
    Shortfall: inUnit(shortfall, unit),
    "Break-even CPM": cpm(breakEven),
    "Revenue to come": `${gain < 0 ? "−" : "+"}${money(Math.abs(gain))}`,
  };
  byId("check").replaceChildren(
    element("dl", { className: "tiles" }, ...tiles(facts)),
    losers(id, answer.campaigns),
    element("p", { className: "muted" }, basis(answer)),
  );
  byId("check").scrollIntoView({ block: "nearest" });
}

function losers(own, campaigns) {
  const lost = ([, each]) => 1 - each.expected / each.expected_before;
  const found = Object.entries(campaigns).filter((entry) => entry[0] !== own && lost(entry) > NOTABLE_SHARE);
  if (!found.length) return element("p", {}, "No other campaign loses anything to speak of.");
  const rows = found.sort((a, b) => lost(b) - lost(a)).slice(0, MOST_LOSERS).map((entry) => {
    const [id, { unit, expected, expected_before: before }] = entry;
    const figures = [inUnit(before, unit), inUnit(expected, unit), percent(lost(entry))];
    return row(cell(nameOf(id), "text"), ...figures.map((figure) => cell(figure, "number")));
  });
  return element("table", { id: "losers" }, headings("Who loses", "Without", "With", "Loss"), ...rows);
}
