// One campaign: its figures, its flight, its rivals, why it loses, and its edits.

import { note, queryOf, settings } from "./address.js";
import { ask, askToEdit, forecast, pathOf } from "./api.js";
import { clearCharts, drawCharts, stepOf } from "./charts.js";
import { showCreatives } from "./creatives.js";
import { editCampaign, renewCampaign } from "./editor.js";
import { basis, count, cpm, flight, inUnit, money, percent, pricePerImpression, rate, soldAt, words } from "./figures.js";
import { rowsOfEdits } from "./history.js";
import { keepLoaded } from "./loading.js";
import { nameOf } from "./names.js";
import { attempt, bar, byId, cell, element, row, showList, showText, tiles, waiting } from "./page.js";
import { redraw } from "./redraw.js";
import { serviceNow } from "./summary.js";
import { focusRow, kindOf, period, stateOf } from "./table.js";
import { inPlainWords, LOST_ON } from "./wording.js";

const dialog = byId("detail");

let id;
let shown; // the campaign, once it has been read

const path = () => pathOf("campaigns", id);
const read = () => ask(`${path()}?include_deleted=true`);
const about = (route, more) => ask(`${route}?${queryOf({ campaign_id: id, ...more })}`);
const part = (everyMs, load) => keepLoaded({ everyMs, load, isShown: () => dialog.open, line: byId("detail-trouble") });
const PARTS = [part(2000, loadFacts), part(10_000, loadDelivery), part(10_000, loadEdits), part(30_000, loadLosses)];

// What the list knows of the campaign is shown at once.
export function openCampaign(campaign) {
  note({ campaign: campaign.id }, true);
  followAddress();
  showFacts(campaign);
}

export function followAddress() {
  const wanted = settings().campaign;
  if (!wanted) return dialog.close();
  if (dialog.open && wanted === id) return undefined;
  [id, shown] = [wanted, null];
  for (const each of dialog.querySelectorAll("[data-filled]")) each.replaceChildren();
  for (const each of dialog.querySelectorAll(".problem, #detail-alarm, [data-edits], #ask-rivals")) each.hidden = true;
  byId("detail-name").textContent = nameOf(id);
  clearCharts();
  if (!dialog.open) dialog.showModal();
  return PARTS.forEach((load) => load());
}

async function loadFacts(isWanted) {
  const campaign = await read();
  if (isWanted()) showFacts(campaign);
}

async function loadDelivery(isWanted) {
  const campaign = await read();
  const [overTime, byCreative] = await Promise.all([stepOf(campaign), "creative"].map((by) => about("delivery", { by })));
  if (!isWanted()) return;
  showCreatives(campaign.creatives, byCreative.delivery);
  await drawCharts(campaign, overTime.delivery, isWanted);
}

async function loadEdits(isWanted) {
  const [{ timezone }, { edits }] = await Promise.all([read(), about("edits")]);
  if (isWanted()) redraw(byId("edits"), ...rowsOfEdits(edits, timezone));
}

async function loadLosses(isWanted) {
  const { bids, reasons, outscored } = await about("losses");
  const others = Object.entries(reasons).filter(([reason]) => reason !== "outscored").map(([reason, many]) => [words(reason), many]);
  const all = [...others, ...Object.entries(outscored).map(([lostOn, many]) => [LOST_ON[lostOn], many])].sort((a, b) => b[1] - a[1]);
  if (isWanted()) showShares("losses", all.map(([name, many]) => [name, many / bids]), "It has no bid among the latest sampled requests.");
}

function showFacts(campaign) {
  shown = campaign;
  const { daily, budget, used } = period(campaign);
  const amount = (number) => inUnit(number, campaign.unit);
  const facts = {
    State: stateOf(campaign),
    Flight: flight(campaign, serviceNow()),
    "Sold at": soldAt(campaign),
    [(campaign.unit === "money" ? "Spent" : "Delivered") + (daily ? " today" : "")]: budget === null ? amount(used) : `${amount(used)} of ${amount(budget)}`,
    ...(campaign.held && { "Of that, held until shown or clicked": amount(campaign.held) }),
    ...(campaign.planned !== null && { "Planned by now": amount(campaign.planned) }),
    ...(campaign.expected_delivery !== null && { [daily ? "Expected today" : "Expected at the end"]: amount(campaign.expected_delivery) }),
    Impressions: count(campaign.impressions),
    ...(campaign.impressions && !campaign.cpc && { "Shown, of those won": percent(campaign.show_rate) }),
    ...((campaign.creatives.length || campaign.cpc) && { Clicks: count(campaign.clicks), "Click rate": rate(campaign.click_rate) }),
    Revenue: money(campaign.revenue),
    eCPM: cpm(campaign.revenue / campaign.impressions),
    "Pacing takes off its CPM": cpm(pricePerImpression(campaign)),
  };
  byId("detail-name").replaceChildren(campaign.name, element("small", {}, kindOf(campaign)));
  showText(byId("detail-alarm"), campaign.alarm ? `${campaign.alarm.cause} ${campaign.alarm.remedy}` : "");
  for (const button of dialog.querySelectorAll("[data-edits]")) button.hidden = campaign.state === "deleted";
  byId("detail-renew").hidden ||= campaign.end === null && campaign.state !== "spent";
  byId("ask-rivals").hidden = campaign.house || campaign.state === "deleted";
  showList("detail-warnings", campaign.warnings);
  byId("detail-targeting").textContent = campaign.targeting_text ? `Targeting: ${campaign.targeting_text}` : "";
  redraw(byId("detail-pause"), new Text(campaign.paused ? "Resume" : "Pause"));
  byId("detail-step").textContent = stepOf(campaign);
  redraw(byId("detail-facts"), ...tiles(facts));
}

function showShares(table, shares, none) {
  const share = (part) => element("div", { className: "spend" }, bar(part), percent(part));
  const rows = shares.map(([name, part]) => row(cell(name, "text"), cell(share(part))));
  redraw(byId(table), ...(rows.length ? rows : [row(cell(none, "muted"))]));
}

async function showRivals() {
  const asked = id;
  const answer = await waiting(byId("detail-basis"), "Forecasting", forecast(JSON.stringify({ id }))).catch((error) => error);
  if (asked !== id) return;
  byId("detail-basis").textContent = answer instanceof Error ? inPlainWords(answer.message) : basis(answer);
  if (answer instanceof Error) return;
  const shares = Object.entries(answer.campaigns[id].competitors).map(([rival, share]) => [nameOf(rival), share]);
  showShares("rivals", shares, "Nobody else will get any of it.");
}

dialog.onclose = () => {
  if (dialog.open) return; // another campaign has been opened since
  note({ campaign: "" });
  focusRow(id);
};
byId("ask-rivals").onclick = showRivals;
byId("detail-edit").onclick = () => attempt(dialog, async () => editCampaign(await askToEdit(path())));
byId("detail-renew").onclick = () => attempt(dialog, async () => renewCampaign(await askToEdit(path())));
byId("detail-delete").onclick = () =>
  confirm(`Delete ${shown.name}? It stops at once, and its spend stays in the reports.`) &&
  attempt(dialog, async () => {
    await ask(path(), { method: "DELETE" });
    dialog.close();
    dispatchEvent(new Event("edited"));
  });
byId("detail-pause").onclick = () =>
  attempt(dialog, async () => {
    showFacts(await ask(path(), { method: "PATCH", body: JSON.stringify({ paused: !shown.paused }) }));
    dispatchEvent(new Event("edited"));
  });
