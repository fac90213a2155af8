// Creating and editing a campaign. Only the fields that were touched are sent.

import { ask, campaignPath } from "./api.js";
import { check, clearCheck } from "./check.js";
import { editCreatives, editedCreatives } from "./creatives.js";
import { attempt, byId, onSubmit } from "./page.js";
import { loadSuggestions, suggestTargeting } from "./suggestions.js";

const dialog = byId("editor");
const form = dialog.querySelector("form");
const SEPARATORS = { frequency_caps: /[\s,;]+/, schedule: /\s*;\s*/, categories: /\s*;\s*/, domains: /[\s,;]+/ };
const inputs = [...form.elements].filter((input) => input.name);
const suggest = () => suggestTargeting(form.elements.targeting, byId("suggestions"));

let isNew;
let before;
let creativesBefore;

export function editCampaign(campaign = null) {
  isNew = campaign === null;
  form.reset();
  for (const input of isNew ? [] : inputs) {
    const value = campaign[input.name === "targeting" ? "targeting_text" : input.name];
    if (input.type === "checkbox") input.checked = value;
    else input.value = Array.isArray(value) ? value.join("; ") : (value ?? "");
  }
  editCreatives(campaign?.creatives ?? []);
  before = inputs.map(asJson);
  creativesBefore = editedCreatives();
  form.elements.id.readOnly = !isNew;
  byId("editor-title").textContent = isNew ? "New campaign" : `Edit ${campaign.name}`;
  dialog.querySelector(".problem").hidden = true;
  clearCheck();
  dialog.showModal();
  attempt(dialog, () => loadSuggestions().then(suggest));
}

function asJson(input) {
  const text = input.value.trim();
  if (input.type === "checkbox") return String(input.checked);
  if (text === "") return "null";
  // As typed, since a JavaScript number would round it. JSON wants "0.5" for ".5" and "7" for "07".
  if (input.type === "number") return text.replace(/^0*(?=\d)|^(?=\.)/, () => (text[0] === "." ? "0" : ""));
  return JSON.stringify(input.name in SEPARATORS ? text.split(SEPARATORS[input.name]).filter(Boolean) : text);
}

async function touchedFields(id) {
  if (isNew && (await ask(campaignPath(id)).catch(() => null))) {
    throw new Error("id: a campaign with this id exists already");
  }
  const touched = inputs.filter((input, place) => input.name === "id" || asJson(input) !== before[place]);
  const creatives = editedCreatives() === creativesBefore ? [] : [`"creatives": ${editedCreatives()}`];
  return [...touched.map((input) => `"${input.name}": ${asJson(input)}`), ...creatives];
}

form.oninput = clearCheck;
form.elements.targeting.oninput = form.elements.targeting.onclick = suggest;
byId("check-first").onclick = () =>
  form.reportValidity() &&
  attempt(dialog, async () => {
    const [id, like, rate] = [form.elements.id, byId("like"), byId("like-cpm")].map((input) => input.value.trim());
    const fields = await touchedFields(id);
    if (like) fields.push(`"like": ${JSON.stringify(like.split(SEPARATORS.categories))}`);
    if (rate) fields.push(`"value": ${rate / 1000}`);
    await check(id, `{${fields.join(", ")}}`);
  });

onSubmit(dialog, async () => {
  const id = form.elements.id.value.trim();
  await ask(campaignPath(id), isNew ? "PUT" : "PATCH", `{${(await touchedFields(id)).join(", ")}}`);
  dialog.close();
  dispatchEvent(new Event("edited"));
});
