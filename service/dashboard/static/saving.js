// Saving a campaign or an advertiser: never over a colleague's edit, and never twice.

import { ask, askToEdit, pathOf } from "./api.js";
import { idFor, jsonOf, namedInputs, reveal } from "./form.js";
import { byId, showList } from "./page.js";
import { fieldAtFault, titleOf } from "./wording.js";

const OVER = ["deleted", "ended", "spent"];
const CHANGED_MEANWHILE = 412;

// The id of each form's write that got no answer. It may have been made.
const unanswered = new WeakMap();

// `stored` is what the form was filled from, or null for something new. `notes` are shown once it is saved.
export async function save(form, collection, stored, fields, notes = []) {
  let saved;
  try {
    saved = await (stored ? change(form, pathOf(collection, stored.id), stored, fields) : create(form, collection, fields));
  } catch (error) {
    reveal(namedInputs(form).find(({ name }) => name === fieldAtFault(error.message)))?.focus();
    throw error.mayPass ? new Error("It may or may not have been saved. Press Save again, which never books it twice.") : error;
  }
  showList("saved-warnings", [...notes, ...(saved.warnings ?? [])].map((text) => `${saved.name}: ${text}`));
  say(`Saved: ${saved.name}`);
  form.closest("dialog").close();
  dispatchEvent(new Event("edited"));
}

async function create(form, collection, fields) {
  const { id, name } = form.elements;
  const isRetry = unanswered.has(form);
  id.value = isRetry ? unanswered.get(form) : await freshId(collection, id.value.trim(), id.value === idFor(name.value));
  const body = jsonOf({ ...fields, id: JSON.stringify(id.value) });
  const conditions = isRetry ? {} : { "If-None-Match": "*" };
  return write(form, id.value, pathOf(collection, id.value), { method: "PUT", body, conditions }).catch((error) => {
    throw error.status === CHANGED_MEANWHILE ? new Error("id: someone has just taken this one, so choose another name or id") : error;
  });
}

// An id keeps its spend for ever, so a renewal gets a new one: spring-2 after spring.
async function freshId(collection, wanted, mayDiffer) {
  const find = (path) => ask(path).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
  for (let count = 1; ; count += 1) {
    const id = count > 1 ? `${wanted}-${count}` : wanted;
    if (!(await find(`${pathOf(collection, id)}?include_deleted=true`))) return id;
    const live = await find(pathOf(collection, id));
    if (live && !OVER.includes(live.state)) throw new Error(`id: “${live.name}” already has this one, so choose another name or id`);
    if (!mayDiffer) throw new Error("id: this one has been used, and keeps its spend, so choose another");
  }
}

// Only `fields` are sent. If someone else has edited meanwhile, both edits stand where they can.
async function change(form, path, stored, fields) {
  try {
    return await write(form, stored.id, path, { method: "PATCH", body: jsonOf(fields), conditions: { "If-Match": stored.tag } });
  } catch (error) {
    if (error.status !== CHANGED_MEANWHILE) throw error;
  }
  const latest = await askToEdit(path);
  const { creatives, clashes } = "creatives" in fields ? mergeCreatives(stored.creatives, JSON.parse(fields.creatives), latest.creatives) : {};
  const clash = (name) => (name === "creatives" ? clashes : differ(stored[name], latest[name]) && differ(latest[name], JSON.parse(fields[name])));
  const titles = Object.keys(fields).filter(clash).map(titleOf).join(", ");
  if (titles && !confirm(`This has also been changed since you began: ${titles}. Replace that with what you have typed?`)) {
    throw new Error("Nothing was saved. To see the other edit, cancel and open it again.");
  }
  return change(form, path, latest, creatives ? { ...fields, creatives: JSON.stringify(creatives) } : fields);
}

function write(form, id, path, options) {
  form.closest("dialog").addEventListener("close", () => unanswered.delete(form), { once: true });
  return ask(path, options).catch((error) => {
    if (error.mayPass) unanswered.set(form, id);
    throw error;
  });
}

const inOrder = (_, value) => (value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort()) : value);
const differ = (one, other) => JSON.stringify(one, inOrder) !== JSON.stringify(other, inOrder);

// Each creative is the user's if the user has changed it, and otherwise the colleague's.
function mergeCreatives(before, own, theirs) {
  const ids = [...new Set([...own, ...theirs].map(({ id }) => id))];
  const versions = ids.map((id) => [before, own, theirs].map((list) => list.find((each) => each.id === id)));
  return {
    creatives: versions.map(([was, mine, other]) => (differ(was, mine) ? mine : other)).filter(Boolean),
    clashes: versions.some(([was, mine, other]) => differ(was, mine) && differ(was, other) && differ(mine, other)),
  };
}

function say(text) {
  byId("saved").textContent = text;
  setTimeout(() => byId("saved").textContent === text && byId("saved").replaceChildren(), 6000);
}
