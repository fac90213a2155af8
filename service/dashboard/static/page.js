// Building the page. Whatever came from the service goes in as text, never as markup.

import { UNKNOWN } from "./figures.js";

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

// Redrawing would drop the keyboard's focus, so it goes back to the element with the same `data-key`.
export function redraw(parent, ...children) {
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  parent.replaceChildren(...children);
  if (key) focusOn(parent, key);
}

export const focusOn = (parent, key) =>
  [...parent.querySelectorAll("[data-key]")].find((each) => each.dataset.key === key)?.focus({ preventScroll: true });

export function keyed(key, made) {
  made.dataset.key = key;
  return made;
}

// Runs `action`, and shows its failure in the dialog's own line for problems.
export async function attempt(dialog, action) {
  const line = dialog.querySelector(".problem");
  line.hidden = true;
  try {
    await action();
  } catch (error) {
    Object.assign(line, { textContent: error.message, hidden: false });
  }
}

export function onSubmit(dialog, action) {
  dialog.querySelector("form").onsubmit = (event) => {
    event.preventDefault();
    attempt(dialog, action);
  };
  dialog.oninput = () => (dialog.querySelector(".problem").hidden = true);
}

for (const button of document.querySelectorAll("[data-close]")) {
  button.onclick = () => button.closest("dialog").close();
}
