// Figures and dates as an ad operator writes them.

const fixed = (digits) => new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const [whole, cents] = [fixed(0), fixed(2)];
const brief = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
export const UNKNOWN = "–";
const unlessUnknown = (format) => (number) => (Number.isFinite(number) ? format(number) : UNKNOWN);

export const count = unlessUnknown(whole.format);
export const compact = unlessUnknown(brief.format);
// What is short of all, or more than nothing, never reads 100% or 0%.
export const percent = unlessUnknown((share) => {
  if (share > 0 && share < 0.005) return "< 1%";
  return `${share > 0.99 && share < 1 ? Math.floor(1000 * share) / 10 : Math.round(100 * share)}%`;
});
// Terms that were agreed on keep all their digits, and an invoice its cents.
export const exactPercent = (share) => `${Number((100 * share).toPrecision(12))}%`;
export const price = unlessUnknown(new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 9 }).format);
export const inCents = unlessUnknown((amount) => (Math.abs(amount) < 0.005 ? money(amount) : cents.format(amount)));
export const rate = unlessUnknown((share) => `${cents.format(100 * share)}%`);
export const money = unlessUnknown((amount) => {
  if (Math.abs(amount) < 0.005) return amount > 0 ? "< 0.01" : "0.00";
  return (Math.abs(amount) < 10_000 ? cents : whole).format(amount);
});
export const cpm = unlessUnknown((each) => money(1000 * each));
export const inUnit = (amount, unit) => (unit === "impressions" ? count : money)(amount);
export const sentence = (text) => (/[.?]$/.test(text) ? text : `${text}.`);
export const words = (name) => name.replaceAll("_", " ");

// What its price comes to for one impression. An overbooked guarantee outbids all, at any price.
export function pricePerImpression({ price, unit, spent, impressions, state, expected_delivery: expected }) {
  if (expected === null || ["overbooked", "scheduled", "spent", "ended"].includes(state)) return null;
  return unit === "impressions" || price === 0 ? price : (price * spent) / impressions;
}

export function date(time, timeZone, now) {
  const yearOf = (at) => new Date(at).toLocaleDateString("en-GB", { year: "numeric", timeZone });
  const year = yearOf(time) === yearOf(now) ? undefined : "numeric";
  return new Date(time).toLocaleDateString("en-GB", { day: "numeric", month: "short", year, timeZone });
}

export const moment = (time) => new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });

// An end at midnight is shown as the day before it, which is the last that serves.
export function flight({ start, end, created_at: createdAt, timezone }, now) {
  const first = date(start ?? createdAt, timezone, now);
  return end ? `${first} – ${date(Date.parse(end) - 1, timezone, now)}` : `from ${first}`;
}

export function soldAt({ cpm, cpc, fee }) {
  if (fee !== null) return `${price(fee)} fee`;
  return cpc !== null ? `${price(cpc)} CPC` : cpm !== null ? `${price(cpm)} CPM` : UNKNOWN;
}

export const ownZone = Intl.DateTimeFormat().resolvedOptions().timeZone;

export function basis({ history, warnings }) {
  const span = history.hours < 1 ? "less than an hour" : history.hours < 48 ? `${history.hours.toFixed(1)} hours` : `${count(history.hours / 24)} days`;
  return [`From ${compact(history.requests)} requests in ${span}.`, ...warnings.map((each) => `Note: ${sentence(each.replaceAll("`", ""))}`)].join(" ");
}
