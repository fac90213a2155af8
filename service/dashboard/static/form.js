// What the editors of campaigns and of advertisers share. Values are JSON text, so that amounts keep their digits.

import { ask } from "./api.js";
import { byId, showList } from "./page.js";

const SEPARATORS = { frequency_caps: /[\s,;]+/, schedule: /\s*;\s*/, categories: /\s*;\s*/, domains: /[\s,;]+/ };

export const namedInputs = (form) => [...form.elements].filter((input) => input.name && input.type !== "radio");

export function fill(form, values) {
  form.reset();
  for (const input of namedInputs(form).filter(({ name }) => name in values)) {
    const value = values[input.name];
    if (input.type === "checkbox") input.checked = value;
    else input.value = Array.isArray(value) ? value.join("; ") : (value ?? "");
  }
}

export function asJson(input) {
  const text = input.value.trim();
  if (input.type === "checkbox") return String(input.checked && !input.disabled);
  if (text === "" || input.disabled) return "null";
  // As typed, since a JavaScript number would round it. JSON wants "0.5" for ".5" and "7" for "07".
  if (input.type === "number") return text.replace(/^0*(?=\d)|^(?=\.)/, () => (text[0] === "." ? "0" : ""));
  return JSON.stringify(input.name in SEPARATORS ? text.split(SEPARATORS[input.name]).filter(Boolean) : text);
}

export const valuesOf = (form) => Object.fromEntries(namedInputs(form).map((input) => [input.name, asJson(input)]));

export const changes = (before, after) => Object.fromEntries(Object.entries(after).filter(([name, json]) => json !== before[name]));

export const jsonOf = (fields) => `{${Object.entries(fields).map(([name, json]) => `"${name}": ${json}`).join(", ")}}`;

// The id of something new follows its name, until it is typed over.
export function idFollowsName({ elements: { id, name } }, isNew) {
  id.readOnly = !isNew;
  name.oninput = isNew ? () => (id.value = name.value.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu)?.join("-") ?? name.value.trim()) : null;
  id.oninput = () => (name.oninput = null);
}

// Only `fields` are sent, so an edit leaves alone what someone else has changed meanwhile.
export async function save(form, collection, isNew, fields) {
  const path = `${collection}/${encodeURIComponent(form.elements.id.value.trim())}`;
  try {
    if (isNew && (await ask(path).catch(() => null))) throw new Error("id: this one is taken, so choose another name or id");
    const { name, warnings } = await ask(path, isNew ? "PUT" : "PATCH", jsonOf(fields));
    showList("saved-warnings", warnings?.map((text) => `${name}: ${text}`));
  } catch (error) {
    reveal(inputAtFault(form, error.message))?.focus();
    throw new Error(inFormsWords(form, error.message));
  }
  say(`Saved: ${form.elements.name.value}`);
  form.closest("dialog").close();
  dispatchEvent(new Event("edited"));
}

const inputAtFault = (form, message) => namedInputs(form).find(({ name }) => message.match(/^\w*/)[0] === name);

// The service says "end: must be after start", and the form "Last day".
export function inFormsWords(form, message) {
  const title = inputAtFault(form, message)?.labels[0].firstChild.textContent.trim();
  return title ? message.replace(/^[\w.]*/, title) : message;
}

function say(text) {
  byId("saved").textContent = text;
  setTimeout(() => byId("saved").textContent === text && byId("saved").replaceChildren(), 6000);
}

export function reveal(input) {
  if (input?.closest("details")) input.closest("details").open = true;
  return input;
}
