// Redrawing in place. An element that is replaced between a press and its release loses the click, and the focus.

const waiting = new Map();
let isPressed = false;

export function keyed(key, made) {
  made.dataset.key = key;
  return made;
}

export const focusOn = (parent, key) =>
  [...parent.querySelectorAll("[data-key]")].find((each) => each.dataset.key === key)?.querySelector("button")?.focus({ preventScroll: true });

export function redraw(parent, ...children) {
  if (isPressed) return void waiting.set(parent, children);
  const focused = parent.contains(document.activeElement) && document.activeElement;
  patchChildren(parent, children);
  if (focused && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

function patchChildren(parent, children) {
  const byKey = new Map([...parent.children].map((each) => [each.dataset.key, each]));
  children.forEach((wanted, place) => {
    const [present, key] = [parent.childNodes[place], wanted.dataset?.key];
    const old = key === undefined ? present?.dataset?.key === undefined && present : byKey.get(key);
    const kept = old?.nodeName === wanted.nodeName ? patch(old, wanted) : wanted;
    if (kept !== present) parent.insertBefore(kept, present ?? null);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

function patch(old, wanted) {
  if (old.nodeType === Node.TEXT_NODE) return old.data === wanted.data ? old : Object.assign(old, { data: wanted.data });
  for (const name of old.getAttributeNames()) if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of wanted.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  old.onclick = wanted.onclick;
  patchChildren(old, [...wanted.childNodes]);
  return old;
}

function release() {
  isPressed = false;
  const due = [...waiting];
  waiting.clear();
  for (const [parent, children] of due) redraw(parent, ...children);
}

addEventListener("pointerdown", ({ target }) => (isPressed = Boolean(target.closest("table"))));
addEventListener("click", release, true);
for (const name of ["pointerup", "pointercancel", "contextmenu", "blur"]) addEventListener(name, () => setTimeout(release));
