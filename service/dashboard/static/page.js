// Building the page. Whatever came from the service goes in as text, never as markup.

import { UNKNOWN } from "./figures.js";
import { inPlainWords } from "./wording.js";

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const cell = (content, className = "") => element("td", { className }, content);

export const row = (...cells) => element("tr", {}, ...cells);
export const headings = (...names) =>
  row(...names.map((name, place) => element("th", { className: place ? "number" : "" }, name)));
export const tiles = (facts) =>
  Object.entries(facts).filter(([, value]) => value !== UNKNOWN).map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value)));

export function showText(line, text) {
  if (line.textContent !== text) line.textContent = text;
  line.hidden = !text;
}

export const showList = (id, texts = []) => byId(id).replaceChildren(...texts.map((text) => element("li", {}, text)));

export function bar(done, plan = null) {
  const place = (share) => `${100 * Math.min(share, 1)}%`;
  const parts = [element("span", { className: "done", style: `width: ${place(done)}` })];
  if (plan !== null) parts.push(element("span", { className: "plan", style: `left: ${place(plan)}` }));
  return element("span", { className: "bar" }, ...parts);
}

// Says in `line` what is being waited for, and from the second second on for how long.
export async function waiting(line, text, promise) {
  const [started, shown] = [performance.now(), element("span", {}, `${text}…`)];
  const clock = element("span", { ariaHidden: "true" });
  const timer = setInterval(() => (clock.textContent = ` ${Math.round((performance.now() - started) / 1000)} s`), 1000);
  line.replaceChildren(shown, clock);
  try {
    return await promise;
  } finally {
    clearInterval(timer);
    [shown, clock].forEach((each) => each.remove());
  }
}

// Runs `action`, and shows its failure in the dialog's own line for problems.
export async function attempt(dialog, action) {
  const line = dialog.querySelector(".problem");
  line.hidden = true;
  try {
    await action();
  } catch (error) {
    showText(line, inPlainWords(error.message));
  }
}

export function onSubmit(dialog, action) {
  dialog.querySelector("form").onsubmit = (event) => {
    event.preventDefault();
    if (dialog.ariaBusy) return;
    dialog.ariaBusy = "true";
    attempt(dialog, action).finally(() => (dialog.ariaBusy = null));
  };
  dialog.oninput = () => (dialog.querySelector(".problem").hidden = true);
}

for (const button of document.querySelectorAll("[data-close]")) {
  const dialog = button.closest("dialog");
  button.onclick = () => dialog.dispatchEvent(new Event("cancel", { cancelable: true })) && dialog.close();
}
