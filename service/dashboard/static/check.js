// The forecast beside the editor: what the deal would get, and who would lose what.

import { forecast } from "./api.js";
import { basis, cpm, inUnit, money, percent, UNKNOWN } from "./figures.js";
import { byId, cell, element, headings, row, tiles, waiting } from "./page.js";
import { nameOf } from "./table.js";

const NOTABLE_SHARE = 0.005;
const SHORT_FROM = 0.02; // as for the state `will fall short`
const MOST_LOSERS = 8;
const TYPING_PAUSE_MS = 700;

let wanted = null;
let lastQuestion = Promise.resolve();

export function skipCheck(reason) {
  wanted = null;
  byId("check").replaceChildren(element("p", { className: "muted" }, reason));
}

// The job has room for few questions, so one is asked at a time, and only if the form still says the same.
// `question` is JSON text, and `rate` the CPM, if it has one.
export async function check(id, question, rate) {
  if (question === wanted?.question) return;
  const [own, line] = [(wanted = { question }), element("p", { className: "muted" })];
  const inTurn = async () => {
    await new Promise((resolve) => setTimeout(resolve, TYPING_PAUSE_MS));
    return (lastQuestion = lastQuestion.catch(() => {}).then(() => own === wanted && forecast(question)));
  };
  byId("check").replaceChildren(line);
  const answer = await waiting(line, "Forecasting", inTurn()).catch((error) => error);
  if (own !== wanted) return;
  const again = () => {
    wanted = null;
    check(id, question, rate);
  };
  const parts = answer instanceof Error ? failure(answer, again) : findings(id, answer, rate);
  byId("check").replaceChildren(...parts);
}

function failure({ message }, onclick) {
  const text = message.replace(/^campaigns\.0: /, "");
  return [element("p", {}, text), element("button", { type: "button", onclick }, "Forecast again")];
}

function findings(id, answer, rate) {
  const own = answer.campaigns[id];
  const gain = answer.revenue - answer.revenue_before;
  const amount = (number) => inUnit(number, own.unit);
  const facts = {
    "It would get": amount(own.expected),
    "It would miss": amount(own.shortfall),
    "All that it targets": (own.matched_range ?? [own.matched]).map(amount).join(" to "),
    "Still available": amount(own.available),
    "Break-even CPM": cpm(own.break_even),
    "Your revenue": `${gain < 0 ? "−" : "+"}${money(Math.abs(gain))}`,
  };
  return [
    verdict(own, rate),
    element("dl", { className: "tiles" }, ...tiles(Object.fromEntries(Object.entries(facts).filter(([, text]) => text !== UNKNOWN)))),
    losers(id, answer.campaigns),
    element("p", { className: "muted" }, `Amounts are in ${own.unit}. Below the break-even CPM, the deal earns less than what it pushes out. ${basis(answer)}`),
  ];
}

function verdict({ unit, expected, shortfall, available, break_even: breakEven }, rate) {
  const troubles = [
    shortfall > SHORT_FROM * (expected + shortfall)
      ? `It would fall short by ${percent(shortfall / (expected + shortfall))}.`
      : !expected && "It would get nothing.",
    expected > (1 + SHORT_FROM) * available && `Beyond ${inUnit(available, unit)}, it makes other guarantees fall short.`,
    rate && 1000 * breakEven > (1 + SHORT_FROM) * rate && "It pays less than what it pushes out.",
  ].filter(Boolean);
  const allWell = shortfall === null ? "It would serve." : "It can be delivered in full.";
  return element("p", { id: "check-verdict", className: troubles.length ? "alarm" : "" }, element("b", {}, troubles.join(" ") || allWell));
}

function losers(own, campaigns) {
  const lost = ([, each]) => 1 - each.expected / each.expected_before;
  const found = Object.entries(campaigns).filter((entry) => entry[0] !== own && lost(entry) > NOTABLE_SHARE);
  if (!found.length) return element("p", {}, "No other campaign loses anything to speak of.");
  const rows = found.sort((a, b) => lost(b) - lost(a)).slice(0, MOST_LOSERS);
  const rowOf = (entry) => row(cell(nameOf(entry[0]), "text"), cell(percent(lost(entry)), "number"));
  return element("table", { id: "losers" }, headings("Who would lose", "Of what is to come"), ...rows.map(rowOf));
}
