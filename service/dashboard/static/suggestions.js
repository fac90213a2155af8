// Names and values that requests have had, offered while they are typed.

import { ask } from "./api.js";
import { element } from "./page.js";

const MOST = 12;
const KEYS = ["any", "all", "not", "min", "max"];
const QUOTED = /"(?:[^"\\]|\\.)*"/g;

let seen = new Map();

export async function loadSuggestions() {
  seen = new Map(Object.entries((await ask("attributes")).attributes));
}

// `options` gets the text before the word that is being typed, and gives [label, what to insert].
function suggest(input, list, options) {
  const before = input.value.slice(0, input.selectionStart);
  const word = before.match(/[^,:[\]{}]*$/)[0].trimStart();
  const start = before.length - word.length;
  const found = options(before.slice(0, start)).filter(([label]) => label.includes(word.toLowerCase()));
  const insert = (text) => () => {
    input.setRangeText(text, start, before.length, "end");
    input.focus();
    input.dispatchEvent(new Event("input", { bubbles: true }));
  };
  list.replaceChildren(...found.slice(0, MOST).map(([label, text]) => element("button", { type: "button", onclick: insert(text) }, label)));
}

const quoted = (text) => (/^\w[\w./-]*$/.test(text) ? text : JSON.stringify(text));

// A value follows a colon, or stands in a list. Anywhere else, a name does.
export function suggestTargeting(input, list) {
  suggest(input, list, (before) => {
    const plain = before.replace(QUOTED, (text) => (seen.has(text.slice(1, -1)) ? text.slice(1, -1) : "_"));
    if (!/:\s*(\[[^\]]*)?$/.test(plain)) return [...seen.keys()].map((name) => [name, `${quoted(name)}: `]);
    const names = [...plain.matchAll(/([^,:[\]{}]+):/g)].map((match) => match[1].trim().toLowerCase());
    const values = seen.get(names.findLast((name) => !KEYS.includes(name))) ?? [];
    return values.map((value) => [value, (before.endsWith(":") ? " " : "") + quoted(value)]);
  });
}

export function suggestNames(input, list) {
  const others = (before) => [...seen.keys()].filter((name) => !before.split(/\s*,\s*/).includes(name));
  suggest(input, list, (before) => others(before).map((name) => [name, `${name}, `]));
}
