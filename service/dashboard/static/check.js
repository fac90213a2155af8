// The forecast beside the editor: what the deal would get, and who would lose what.

import { forecast } from "./api.js";
import { basis, compact, cpm, date, inUnit, percent, sentence } from "./figures.js";
import { inFormsWords } from "./form.js";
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
  showVerdict("");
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
  showVerdict("Forecasting…");
  const answer = await waiting(line, "Forecasting", inTurn()).catch((error) => error);
  if (own !== wanted) return;
  const again = () => {
    wanted = null;
    check(id, question, rate);
  };
  if (answer instanceof Error) {
    showVerdict("There is no forecast.");
    byId("check").replaceChildren(...failure(answer, again));
  } else {
    judge(id, answer, rate);
    byId("check").replaceChildren(...findings(id, answer));
  }
}

function showVerdict(text, isTrouble = false) {
  Object.assign(byId("check-verdict"), { textContent: text, className: isTrouble ? "alarm" : "" });
}

export const troubleForeseen = () => byId("check-verdict").className && byId("check-verdict").textContent;

function failure({ message }, onclick) {
  const text = inFormsWords(byId("editor").querySelector("form"), message.replace(/^campaigns\.0: /, ""));
  return [element("p", {}, text), element("button", { type: "button", onclick }, "Forecast again")];
}

function findings(id, answer) {
  const own = answer.campaigns[id];
  const gain = answer.revenue - answer.revenue_before;
  const amount = (number) => inUnit(number, own.unit);
  const facts = {
    [own.unit === "money" ? "It would spend" : "It would get"]: amount(own.expected),
    "It would miss": amount(own.shortfall),
    "All that it targets": (own.matched_range ?? [own.matched]).map(amount).join(" to "),
    "Still available": amount(own.available),
    "Break-even CPM": cpm(own.break_even),
    // The difference of two sampled totals is not exact, and is mere noise for a deal that gains nothing.
    ...(own.break_even !== null && { "Your revenue, roughly": `${gain < 0 ? "−" : "+"}${compact(Math.abs(gain.toPrecision(2)))}` }),
  };
  const lastDay = date(Object.keys(own.by_day).at(-1) ?? answer.until, "UTC", answer.until);
  return [
    element("p", {}, `In ${own.unit}, through ${lastDay}:`),
    element("dl", { className: "tiles" }, ...tiles(facts)),
    element("p", { className: "muted" }, "Below the break-even CPM, the deal earns less than what it pushes out."),
    losers(id, answer.campaigns),
    element("details", { className: "muted" }, element("summary", {}, "What this rests on"), basis(answer)),
  ];
}

function judge(id, { campaigns, warnings }, rate) {
  const { unit, expected, shortfall, available, break_even: breakEven } = campaigns[id];
  const mismatch = warnings.find((each) => each.includes("matches nothing: "))?.replace(/^.*?matches nothing/, "It matches nothing");
  if (mismatch) return showVerdict(sentence(mismatch), true);
  const troubles = [
    shortfall > SHORT_FROM * (expected + shortfall)
      ? `It would fall short by ${percent(shortfall / (expected + shortfall))}.`
      : !expected && "It would get nothing.",
    expected > (1 + SHORT_FROM) * available && `Beyond ${inUnit(available, unit)}, it makes other guarantees fall short.`,
    rate && 1000 * breakEven > (1 + SHORT_FROM) * rate && "It pays less than what it pushes out.",
  ].filter(Boolean);
  return showVerdict(troubles.join(" ") || (shortfall === null ? "It would serve." : "It can be delivered in full."), troubles.length > 0);
}

function losers(own, campaigns) {
  const lost = ([, each]) => 1 - each.expected / each.expected_before;
  const found = Object.entries(campaigns).filter((entry) => entry[0] !== own && lost(entry) > NOTABLE_SHARE);
  if (!found.length) return element("p", {}, "No other campaign loses anything to speak of.");
  const rows = found.sort((a, b) => lost(b) - lost(a)).slice(0, MOST_LOSERS);
  const rowOf = (entry) => row(cell(nameOf(entry[0]), "text"), cell(percent(lost(entry)), "number"));
  return element("table", { id: "losers" }, headings("Who would lose", "Of what is to come"), ...rows.map(rowOf));
}
