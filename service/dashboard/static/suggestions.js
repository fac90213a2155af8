// Names and values that requests have had, offered while they are typed.

import { ask } from "./api.js";
import { element } from "./page.js";

const MOST = 12;
const MOST_VALUES = 200; // that the service lists for one name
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

// The names and values in a line of targeting that no recent request has had, such as "country: frr".
export function unseenIn(line) {
  const unseen = [];
  let [name, key] = ["", ""];
  for (const [, token, colon] of seen.size ? line.matchAll(/\s*("(?:[^"\\]|\\.)*"|[^,:[\]{}\s][^,:[\]{}]*)\s*(:?)/g) : []) {
    const word = token.trim().replace(/^"|"$/g, "").toLowerCase();
    const values = seen.get(name) ?? [];
    const isMet = (value) => (word.endsWith("*") ? `${value}/`.startsWith(word.slice(0, -1)) : value === word);
    if (colon && KEYS.includes(word)) key = word;
    else if (colon) [name, key] = [word, ""];
    if (colon && !key && !seen.has(name)) unseen.push(name);
    // Only the commonest values are known, so a long list proves nothing. Neither does a private attribute's empty one.
    const isKnownInFull = values.length > 0 && values.length < MOST_VALUES;
    if (!colon && isKnownInFull && !["min", "max"].includes(key) && !values.some(isMet)) unseen.push(`${name}: ${word}`);
  }
  return unseen;
}

export function suggestNames(input, list) {
  const others = (before) => [...seen.keys()].filter((name) => !before.split(/\s*,\s*/).includes(name));
  suggest(input, list, (before) => others(before).map((name) => [name, `${name}, `]));
}
