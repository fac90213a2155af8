// The forecast beside the editor: what the deal would get, and who would lose what.

import { forecast, Refusal } from "./api.js";
import { basis, compact, count, cpm, date, exactPercent, inUnit, percent, sentence } from "./figures.js";
import { nameOf } from "./names.js";
import { byId, cell, element, headings, row, tiles, waiting } from "./page.js";
import { inPlainWords } from "./wording.js";

const NOTABLE_SHARE = 0.005;
const SHORT_FROM = 0.02; // as for the state `will fall short`
const SHARE_SHORT_FROM = 0.05; // as for a sponsorship's alarm
const MOST_LOSERS = 8;
const TYPING_PAUSE_MS = 700;
const SAVING_WAITS_MS = 30_000;

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

let wanted = null;
let lastQuestion = Promise.resolve();

export function skipCheck(reason) {
  wanted = null;
  showVerdict("");
  byId("check").replaceChildren(element("p", { className: "muted" }, reason));
}

// `question` is JSON text, and `terms` are all of the deal's.
export function check(id, question, terms) {
  if (question === wanted?.question) return;
  const own = (wanted = { question });
  own.outcome = findOut(own, id, terms);
}

// For the terms as they stand when it returns: the `trouble` to ask about, or why they are `unchecked`.
export async function outcomeOfCheck() {
  const own = wanted;
  const tooSlow = pause(SAVING_WAITS_MS).then(() => ({ trouble: "Its forecast has not come yet, so it has not been checked." }));
  const outcome = await Promise.race([own?.outcome ?? {}, tooSlow]);
  return own === wanted ? outcome : outcomeOfCheck();
}

// The job has room for few questions, so one is asked at a time, and only if the form still says the same.
async function findOut(own, id, terms) {
  const line = element("p", { className: "muted" });
  const inTurn = async () => {
    await pause(TYPING_PAUSE_MS);
    return (lastQuestion = lastQuestion.catch(() => {}).then(() => own === wanted && forecast(own.question)));
  };
  byId("check").replaceChildren(line);
  showVerdict("Forecasting…");
  const answer = await waiting(line, "Forecasting", inTurn()).catch((error) => error);
  if (own !== wanted) return {};
  if (answer instanceof Error) return showFailure(answer, () => (own.outcome = findOut(own, id, terms)));
  const trouble = troubles(answer.campaigns[id], answer, terms).join(" ");
  showVerdict(trouble || goodNews(answer.campaigns[id]), Boolean(trouble));
  byId("check").replaceChildren(...findings(id, answer));
  return { trouble };
}

function goodNews({ shortfall }) {
  return shortfall === null ? "It would serve." : `It can be delivered ${shortfall ? `to within ${percent(SHORT_FROM)}` : "in full"}.`;
}

function showVerdict(text, isTrouble = false) {
  Object.assign(byId("check-verdict"), { textContent: text, className: isTrouble ? "alarm" : "" });
}

// A new service has no history to forecast from, and that must not stand in the way of its first deals.
function showFailure(error, onclick) {
  const text = inPlainWords(error.message);
  showVerdict("There is no forecast.");
  byId("check").replaceChildren(element("p", {}, text), element("button", { type: "button", onclick }, "Forecast again"));
  const cannotBeHad = error instanceof Refusal ? !error.mayPass : /too little history|no pricing job/.test(text);
  return cannotBeHad ? { unchecked: text } : { trouble: `It could not be checked. ${text}` };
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
    ...(own.unit === "money" && { "It would get, in impressions": count(own.impressions) }),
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

function troubles(own, { warnings }, terms) {
  const { unit, expected, shortfall, available, impressions, problem, break_even: breakEven } = own;
  const mismatch = warnings.find((each) => each.includes("matches nothing: "))?.replace(/^.*?matches nothing/, "It matches nothing");
  if (problem || mismatch) return [problem ? `It ${problem}.` : sentence(mismatch)];
  const rate = terms.fee === null ? terms.cpm : impressions && (1000 * terms.fee) / impressions;
  return [
    shortfall > SHORT_FROM * (expected + shortfall) ? `It would fall short by ${percent(shortfall / (expected + shortfall))} of what is to come.` : !impressions && "It would get nothing.",
    impressions && shortfall === null && terms.budget === null && (shortOfItsDays(own, terms) || shortOfItsShare(own, terms)),
    expected > (1 + SHORT_FROM) * available && `Beyond ${inUnit(available, unit)}, it makes other guarantees fall short.`,
    rate && 1000 * breakEven > (1 + SHORT_FROM) * rate && "It pays less than what it pushes out.",
  ].filter(Boolean);
}

// The first day and the last may be partial.
function shortOfItsDays({ by_day: byDay, unit }, { daily_budget: goal }) {
  const days = Object.values(byDay);
  const whole = days.length > 2 ? days.slice(1, -1) : [Math.max(...days)];
  const mean = whole.reduce((sum, each) => sum + each) / whole.length;
  return goal && mean < (1 - SHORT_FROM) * goal && `It would fall short by ${percent(1 - mean / goal)}, with ${inUnit(mean, unit)} a day.`;
}

function shortOfItsShare({ share: gets }, { share }) {
  return share && gets < (1 - SHARE_SHORT_FROM) * share && `It would get ${percent(gets)} of its audience, and not ${exactPercent(share)}.`;
}

function losers(own, campaigns) {
  const lost = ([, each]) => 1 - each.expected / each.expected_before;
  const found = Object.entries(campaigns).filter((entry) => entry[0] !== own && lost(entry) > NOTABLE_SHARE);
  if (!found.length) return element("p", {}, "No other campaign loses anything to speak of.");
  const rows = found.sort((a, b) => lost(b) - lost(a)).slice(0, MOST_LOSERS);
  const rowOf = (entry) => row(cell(nameOf(entry[0]), "text"), cell(percent(lost(entry)), "number"));
  return element("table", { id: "losers" }, headings("Who would lose", "Of what is to come"), ...rows.map(rowOf));
}
