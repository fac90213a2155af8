// What the editors of campaigns and of advertisers share. Values are JSON text, so that amounts keep their digits.

const SEPARATORS = { frequency_caps: /[\s,;]+(?=\d+\/|$)/, schedule: /\s*;\s*/, categories: /\s*;\s*/, domains: /[\s,;]+/ };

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

export const idFor = (name) => name.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu)?.join("-") ?? name.trim();

// The id of something new follows its name, until it is typed over.
export function idFollowsName({ elements: { id, name } }, isNew) {
  id.readOnly = !isNew;
  name.oninput = isNew ? () => (id.value = idFor(name.value)) : null;
  id.oninput = () => (name.oninput = null);
}

// Escape, Cancel and leaving the page all ask before they discard what has been typed.
export function guardAgainstLoss(dialog) {
  let isTouched = false;
  dialog.addEventListener("input", () => (isTouched = true));
  dialog.addEventListener("close", () => (isTouched = false));
  dialog.oncancel = () => !isTouched || confirm("Discard what you have typed?");
  addEventListener("beforeunload", (event) => isTouched && event.preventDefault());
}

export function reveal(input) {
  if (input?.closest("details")) input.closest("details").open = true;
  return input;
}
