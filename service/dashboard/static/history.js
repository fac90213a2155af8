// A campaign's edits, in the terms of its form.

import { exactPercent, moment, price } from "./figures.js";
import { toLocal } from "./flight.js";
import { advertiserName } from "./names.js";
import { cell, row } from "./page.js";
import { titleOf } from "./wording.js";

const SOURCES = { api: "the API", dashboard: "the dashboard", file: "a file" };

const amount = (number) => number.toLocaleString("en", { maximumFractionDigits: 9 });

function dayOf(time, timeZone, isEnd) {
  const local = toLocal(time, timeZone, isEnd);
  return `${new Date(local.day).toLocaleDateString("en-GB", { dateStyle: "medium", timeZone: "UTC" })} ${local.time}`.trim();
}

function textOf(field, value, timeZone) {
  if (value === null || value.length === 0) return "none";
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (field === "start" || field === "end") return dayOf(value, timeZone, field === "end");
  const format = { share: exactPercent, advertiser: advertiserName, cpm: price, cpc: price, fee: price }[field];
  return format ? format(value) : typeof value === "number" ? amount(value) : [value].flat().join("; ");
}

// Newest first. A day is read in the time zone that the campaign had then.
export function rowsOfEdits(edits, timeZone) {
  const moves = edits.filter(({ field }) => field === "timezone").reverse();
  const zoneAt = (isLater) => moves.find(isLater)?.old ?? timeZone;
  return edits.map(({ time, field, old, new: now, by, source }) => {
    const zones = [zoneAt((move) => Date.parse(move.time) >= Date.parse(time)), zoneAt((move) => Date.parse(move.time) > Date.parse(time))];
    const change = field === "created" ? "Created" : `${titleOf(field)}: ${textOf(field, old, zones[0])} → ${textOf(field, now, zones[1])}`;
    return row(cell(moment(time)), cell(change, "text"), cell(`${by ? `by ${by}, ` : ""}through ${SOURCES[source]}`, "muted text"));
  });
}
