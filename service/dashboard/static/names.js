// The page shows names, and the service knows ids. Deleted campaigns keep theirs, since reports still list them.

import { byId } from "./page.js";

let campaigns = new Map();
let advertisers = new Map();

export function learnNames(allCampaigns, allAdvertisers) {
  const uses = new Map();
  for (const { name } of allCampaigns) uses.set(name, (uses.get(name) ?? 0) + 1);
  const before = [...campaigns.values()].join("\n");
  campaigns = new Map(allCampaigns.map(({ id, name }) => [id, uses.get(name) > 1 ? `${name} (${id})` : name]));
  advertisers = new Map(allAdvertisers.map(({ id, name }) => [id, name]));
  if ([...campaigns.values()].join("\n") !== before) byId("names").replaceChildren(...[...campaigns.values()].map((name) => new Option(name)));
}

// With its id, where two campaigns have one name.
export const nameOf = (id) => campaigns.get(id) ?? id;
export const advertiserName = (id) => advertisers.get(id) ?? id;

// A deal and its renewals, as they are shown.
export const namesakes = (text) => [...campaigns].filter(([id, name]) => name.toLowerCase() === `${text} (${id})`.toLowerCase()).map(([, name]) => name);

export function unusedId(wanted) {
  let count = 2;
  while (campaigns.has(`${wanted}-${count}`)) count += 1;
  return `${wanted}-${count}`;
}

// Of a name or an id. What is neither stays as it is, for the service to refuse.
export function idOf(text) {
  const named = (matches) => [...campaigns].find(([, name]) => matches(name))?.[0];
  return named((name) => name === text) ?? (campaigns.has(text) ? text : named((name) => name.toLowerCase() === text.toLowerCase())) ?? text;
}
