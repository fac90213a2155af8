// How every part of the page loads, says that it could not, and tries again.

import { Refusal } from "./api.js";
import { element, showText } from "./page.js";
import { inPlainWords } from "./wording.js";

const TICK_MS = 200;
const RETRY_MS = 3000;
const parts = [];

// A dialog covers the page's own line for trouble, so each gets a copy.
for (const header of document.querySelectorAll("dialog:not(#login) header")) {
  header.after(element("p", { className: "outage", role: "alert", hidden: true }));
}

// `load` is called while `isShown()`, and again after `everyMs`, an edit or a failure. It gets a function that says
// whether its answer is still wanted. A failure goes into `line`, or else on top. Returns a function that loads it anew.
export function keepLoaded({ load, isShown = () => true, everyMs = Infinity, line = null }) {
  const part = { load, isShown, everyMs, line, dueAt: 0, turn: 0, trouble: "" };
  parts.push(part);
  return () => run(part);
}

async function run(part) {
  const [turn, started] = [++part.turn, performance.now()];
  const isWanted = () => turn === part.turn;
  part.dueAt = Infinity;
  if (!part.isShown()) return void (part.dueAt = 0);
  const error = await part.load(isWanted).then(() => null, (failure) => failure);
  if (!isWanted()) return;
  const triesAgain = error && (!(error instanceof Refusal) || error.mayPass);
  // A slow load is repeated less often, so that the page never takes much of a worker's time.
  const rest = 10 * Math.min(performance.now() - started, 1000);
  part.dueAt = performance.now() + (triesAgain ? RETRY_MS : Math.max(part.everyMs, rest));
  part.trouble = error ? inPlainWords(error.message) + (error.mayPass ? " What you see may be out of date. The page keeps trying." : "") : "";
  showTroubles();
}

function showTroubles() {
  const shown = parts.filter((part) => part.isShown() && part.trouble);
  const onTop = shown.find((part) => !part.line)?.trouble ?? "";
  for (const line of document.querySelectorAll(".outage")) showText(line, onTop);
  for (const line of new Set(parts.map((part) => part.line).filter(Boolean))) {
    showText(line, shown.find((part) => part.line === line && part.trouble !== onTop)?.trouble ?? "");
  }
}

export function startLoading() {
  const runDue = () => document.hidden || parts.filter((part) => part.dueAt <= performance.now()).forEach(run);
  runDue();
  setInterval(runDue, TICK_MS);
  addEventListener("edited", () => parts.forEach(run));
}
