// Booking and editing a campaign. The kind of deal decides which fields there are.

import { addressOf, settings, view } from "./address.js";
import { addAdvertiser, offerAdvertisers } from "./advertisers.js";
import { check, outcomeOfCheck, skipCheck } from "./check.js";
import { editCreatives, editedCreatives } from "./creatives.js";
import { inUnit, ownZone } from "./figures.js";
import { fromLocal, hasPassed, toLocal } from "./flight.js";
import { changes, fill, guardAgainstLoss, idFollowsName, idFor, jsonOf, namedInputs, reveal, valuesOf } from "./form.js";
import { idOf, unusedId } from "./names.js";
import { byId, onSubmit, showList, showText } from "./page.js";
import { save } from "./saving.js";
import { loadSuggestions, suggestTargeting, unseenIn } from "./suggestions.js";
import { serviceNow } from "./summary.js";
import { titleOf } from "./wording.js";

const dialog = byId("editor");
const form = dialog.querySelector("form");
const { kind, name, id, budget, daily_budget: dailyBudget, unit, cpm, cpc, fee, start, end, timezone, advertiser, targeting } = form.elements;
const DEFAULTS = { unit: "money", pacing: "even", billing: "impression", priority: 0 };

let stored; // null for a new campaign
let model; // what the form was filled from: the stored campaign, or the one that a new one renews
let before;
let suggestionsLoaded;
let setAside; // the amounts in impressions, while the kind is one that counts only money

function suggest() {
  suggestTargeting(targeting, byId("suggestions"));
}

function warnOfSlips() {
  const unseen = unseenIn(targeting.value);
  showText(byId("unseen"), unseen.length ? `No recent request has ${unseen.join(", or ")}. Is that misspelt?` : "");
  return byId("unseen").textContent;
}

function doubtOfNewDates() {
  const startsAgain = stored?.spent && budget.value && fields().start !== before.start;
  return startsAgain && `${inUnit(stored.spent, stored.unit)} of its goal or budget is already used. To book it afresh, cancel and choose Renew.`;
}

function kindOf({ guaranteed, share, house, cpc }) {
  return guaranteed ? "guarantee" : share !== null ? "sponsorship" : house ? "house" : cpc !== null ? "cpc" : "cpm";
}

// A renewal is a campaign of its own, so that each order keeps its goal, its rate and its reference.
export function renewCampaign(campaign) {
  const start = Date.parse(campaign.end) > serviceNow() ? campaign.end : null;
  editCampaign(null, { ...campaign, id: unusedId(idFor(campaign.name)), start, end: null, needsEnd: campaign.end !== null, reference: null, paused: false });
}

export function editCampaign(campaign = null, terms = campaign) {
  [stored, model, setAside, byId("unseen").hidden] = [campaign, terms, null, true];
  offerAdvertisers(advertiser, model?.advertiser ?? "");
  fill(form, model ? asShown(model) : { unit: "impressions", timezone: ownZone });
  if (model) {
    kind.value = kindOf(model);
    byId("posted").checked = model.cpm === null && model.cpc === null && model.fee === null && !model.house;
    for (const side of ["start", "end"]) byId(`${side}-time`).value = toLocal(model[side], model.timezone).time;
  }
  idFollowsName(form, !campaign);
  editCreatives(model?.creatives ?? []);
  showText(byId("budget-used"), campaign?.spent ? `It includes the ${inUnit(campaign.spent, campaign.unit)} delivered so far.` : "");
  showFields();
  before = campaign ? fields() : {};
  checkFlight();
  byId("editor-title").textContent = campaign ? `Edit ${campaign.name}` : model ? `Renew ${model.name}` : "New campaign";
  showList("editor-warnings", campaign?.warnings);
  byId("rare").open = false;
  dialog.querySelector(".problem").hidden = true;
  dialog.showModal();
  (campaign ? name : form.querySelector("[name=kind]:checked")).focus();
  forecastChanges();
  // Where they cannot be read, the forecast fails too, and says why.
  suggestionsLoaded = loadSuggestions().then(suggest).then(warnOfSlips, () => {});
}

function asShown(campaign) {
  const { share, timezone } = campaign;
  const days = { start: toLocal(campaign.start, timezone, false).day, end: toLocal(campaign.end, timezone, true).day };
  return { ...campaign, ...days, targeting: campaign.targeting_text, share: share === null ? null : scaled(share, 100) };
}

const scaled = (number, factor) => Number((number * factor).toPrecision(12));

// A field that the API or a file has set stays in view, even if this kind of deal rarely has it.
function showFields() {
  const isSet = ({ name }) => model && kind.value === kindOf(model) && (model[name] ?? DEFAULTS[name]) !== DEFAULTS[name];
  const show = (label, isShown) => (label.hidden = label.control.disabled = !isShown);
  for (const label of form.querySelectorAll("[data-for]")) show(label, label.dataset.for.split(" ").includes(kind.value) || isSet(label.control));
  const isPosted = byId("posted").checked && !byId("posted").disabled;
  for (const label of form.querySelectorAll("[data-posted]")) show(label, isPosted);
  const isGuarantee = kind.value === "guarantee";
  const hasFee = !fee.disabled && fee.value !== "";
  cpm.required = !isPosted && !hasFee && cpc.disabled && kind.value !== "house";
  budget.required = isGuarantee && !dailyBudget.value;
  end.required = budget.required || hasFee || Boolean(model?.needsEnd);
  budget.placeholder = isGuarantee ? "" : "unlimited";
  byId("budget-title").textContent = `${isGuarantee ? "Goal" : "Budget"}, in ${unit.disabled ? "money" : unit.value}`;
}

function checkFlight() {
  const [startTime, endTime] = [byId("start-time").value, byId("end-time").value];
  const isPast = fields().end !== before.end && hasPassed(end.value, endTime, timezone.value.trim() || "UTC", serviceNow());
  start.setCustomValidity(startTime && !start.value ? "A time of its start needs a first day." : "");
  end.setCustomValidity(endTime && !end.value ? "A time of its end needs a last day." : isPast ? "This has passed. To stop a deal now, pause it." : "");
}

function fields() {
  const values = valuesOf(form);
  for (const side of ["start", "end"]) values[side] = fromLocal(form.elements[side].value, byId(`${side}-time`).value);
  if (values.share !== "null") values.share = String(scaled(values.share, 0.01));
  const flags = { guaranteed: String(kind.value === "guarantee"), house: String(kind.value === "house") };
  return { ...values, ...flags, creatives: editedCreatives() };
}

// The days are those of its time zone, so they are sent again when that changes.
function touched() {
  const now = fields();
  const changed = changes(before, now);
  return "timezone" in changed ? { ...changed, start: now.start, end: now.end } : changed;
}

function forecastChanges() {
  const { name: _name, id: _id, reference: _reference, creatives, ...terms } = touched();
  const sizes = creatives && JSON.parse(creatives).every((each) => each.html || each.image) ? { creatives } : {};
  const [like, rate] = [byId("like"), byId("like-cpm")].map((input) => (input.disabled ? "" : input.value.trim()));
  const bids = { ...(like && { like: JSON.stringify(like.split(/\s*;\s*/).map(idOf)) }), ...(rate && { value: scaled(rate, 0.001) }) };
  const question = { ...terms, ...sizes, ...bids };
  if (kind.value === "house") return skipCheck("A house ad takes what is left over, so it has no forecast.");
  if (!Object.keys(question).length) return skipCheck("Change a term to see what that would do.");
  const missing = namedInputs(form).find((input) => input !== name && input !== id && input.willValidate && !input.validity.valid);
  if (missing) return skipCheck(`Fill in the deal's terms, and its forecast appears here. Nothing is booked until you save. Next: ${titleOf(missing.name)}.`);
  const asked = stored?.id ?? "the new campaign";
  return check(asked, jsonOf({ ...question, id: JSON.stringify(asked) }), JSON.parse(jsonOf(fields())));
}

// An amount that has been typed keeps its unit, or else is set aside. A goal of impressions must never turn into money.
function fitUnit() {
  const inputs = [budget, dailyBudget, unit];
  if (kind.value === "cpc" && unit.value === "impressions") {
    setAside = inputs.map(({ value }) => value);
    [budget.value, dailyBudget.value, unit.value] = ["", "", "money"];
  } else if (kind.value !== "cpc" && setAside) {
    if (setAside[0] || setAside[1] || !(budget.value || dailyBudget.value)) inputs.forEach((input, place) => (input.value = setAside[place]));
    setAside = null;
  }
  if (!model && !budget.value && !dailyBudget.value) unit.value = kind.value === "guarantee" ? "impressions" : "money";
}

form.addEventListener("input", ({ target }) => {
  if (target === targeting) byId("unseen").hidden = true;
  if (target.name === "kind") fitUnit();
  showFields();
  checkFlight();
  forecastChanges();
});
form.addEventListener("invalid", ({ target }) => name.value && reveal(target), true);
targeting.oninput = targeting.onclick = suggest;
targeting.onblur = warnOfSlips;
byId("add-advertiser").onclick = () => addAdvertiser(advertiser);
dialog.onclose = () => skipCheck("");
guardAgainstLoss(dialog);
onSubmit(dialog, async () => {
  await suggestionsLoaded;
  const { trouble, unchecked } = await outcomeOfCheck();
  if (!dialog.open || !form.reportValidity()) return;
  const doubts = ["targeting" in touched() && warnOfSlips(), doubtOfNewDates(), trouble].filter(Boolean).join(" ");
  if (doubts && !confirm(`${doubts} Save it all the same?`)) return;
  await save(form, "campaigns", stored, touched(), unchecked ? [`It has not been checked against your supply. ${unchecked}`] : []);
  if (model && !stored) location.replace(addressOf(view(), { ...settings(), campaign: id.value })); // or Delete would hit the old deal
});
