// The service's field names and errors, in the words of the page.

import { sentence, words } from "./figures.js";
import { namesakes } from "./names.js";

const TITLES = {
  budget: "Goal or budget",
  by: "Attributes",
  campaign_id: "Campaign",
  cpc: "CPC",
  cpm: "CPM",
  deal_id: "OpenRTB deal id",
  end: "Last day",
  like: "The campaigns whose bids it has",
  per_page: "Slots of a page",
  since: "First day",
  start: "First day",
  through: "Last day",
  timezone: "Time zone",
  unit: "Counted in",
  until: "Last day",
};
const REWORDINGS = [
  [/^campaigns\.0: /, ""],
  [/^Authorization: this/, "Your"],
  [/^id: (there is no|advertiser|campaign)/, "$1"],
  [/there is no campaign '(.*?)'.*/, (all, name) => (namesakes(name).length ? `several campaigns have that name. Choose ${namesakes(name).join(" or ")}` : all)],
  [/^body: /, "The request "],
  [/^creatives: creative (\d+): (?:(\w+)[\d.]*: )?/, (_, place, field) => `Creative ${place}${field ? `, ${words(field)}` : ""}: `],
  [/ \(campaign '.*'\)$/, ""],
  [/; \?include_deleted.*/, ""],
  [/must be after (start|since)/, "must not be before the first day"],
  [/\b(input|string|value) should\b/i, "must"],
  [/field required/i, "is needed"],
  [/the store\b( at \S+)?/, "the ledger's store"],
  [/\b(daily_budget|frequency_caps)\b(?![:.]\d|:)/g, words],
  [/`(\w+)`/g, "“$1”"],
];

export const LOST_ON = {
  priority: "lost to a higher priority",
  sponsorship: "lost to a sponsorship",
  guarantee: "lost to a guarantee",
  turn: "lost its turn to an equal bid",
  score: "outscored",
};

const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const titleOf = (field) => TITLES[field] ?? capitalised(words(field));

// The field that an error such as "end: must be after start" is about.
export const fieldAtFault = (message) => message.match(/^(?:campaigns\.0: )?([a-z_]+)[\w.]*: /)?.[1];

export function inPlainWords(message) {
  const reworded = REWORDINGS.reduce((text, [pattern, replacement]) => text.replace(pattern, replacement), message);
  return capitalised(sentence(reworded.replace(/^([a-z_]+)[\w.]*: /, (_, field) => `${titleOf(field)}: `)));
}
