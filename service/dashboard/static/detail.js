// One campaign: its figures, its flight, its rivals, why it loses, and its edits.

import { ask, campaignPath, forecast, remove } from "./api.js";
import { clearCharts, drawCharts, stepOf } from "./charts.js";
import { showCreatives } from "./creatives.js";
import { editCampaign } from "./editor.js";
import { basis, count, cpm, flight, inUnit, moment, money, percent, pricePerImpression, rate, words } from "./figures.js";
import { attempt, bar, byId, cell, element, row, showList, tiles, waiting } from "./page.js";
import { serviceNow } from "./summary.js";
import { focusRow, kindOf, nameOf, period, stateOf } from "./table.js";

const DELIVERY_LASTS_MS = 30_000;
const PARTS = [showLosses, showEdits, showAds];
const dialog = byId("detail");

// Replaced whenever another campaign is opened, so that late answers can tell.
let shown;

// What the list knows of the campaign is shown at once.
export async function openCampaign(campaign) {
  const own = (shown = { id: campaign.id, campaign, delivery: [], readAt: -Infinity });
  for (const part of ["losses", "rivals", "detail-basis", "edits", "creatives", "preview"]) byId(part).replaceChildren();
  byId("ask-rivals").hidden = campaign.house;
  showFacts(campaign);
  clearCharts();
  dialog.showModal();
  await attempt(dialog, () => Promise.all([refreshDetail(), ...PARTS.map((show) => show(own))]));
}

export async function refreshDetail() {
  if (!dialog.open) return;
  const own = shown;
  own.campaign = await ask(campaignPath(own.id));
  if (performance.now() - own.readAt > DELIVERY_LASTS_MS) {
    own.delivery = (await ask(`delivery?${query(own)}&by=${stepOf(own.campaign)}`)).delivery;
    own.readAt = performance.now();
  }
  if (own !== shown) return;
  showFacts(own.campaign);
  await drawCharts(own.campaign, own.delivery);
}

const query = ({ id }) => new URLSearchParams({ campaign_id: id });

function showFacts(campaign) {
  const { daily, budget, used } = period(campaign);
  const amount = (number) => inUnit(number, campaign.unit);
  const facts = {
    State: stateOf(campaign),
    Flight: flight(campaign, serviceNow()),
    ...(campaign.cpm !== null && { "Sold at": `${money(campaign.cpm)} CPM` }),
    ...(campaign.cpc !== null && { "Sold at": `${money(campaign.cpc)} CPC` }),
    [daily ? "Delivered today" : "Delivered"]: budget === null ? amount(used) : `${amount(used)} of ${amount(budget)}`,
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
  Object.assign(byId("detail-alarm"), { textContent: `${campaign.alarm?.cause} ${campaign.alarm?.remedy}`, hidden: !campaign.alarm });
  showList("detail-warnings", campaign.warnings);
  byId("detail-targeting").textContent = campaign.targeting_text ? `Targeting: ${campaign.targeting_text}` : "";
  byId("detail-pause").textContent = campaign.paused ? "Resume" : "Pause";
  byId("detail-step").textContent = stepOf(campaign);
  byId("detail-facts").replaceChildren(...tiles(facts));
}

function showShares(id, shares, none) {
  const share = (part) => element("div", { className: "spend" }, bar(part), percent(part));
  const rows = shares.map(([name, part]) => row(cell(name), cell(share(part))));
  byId(id).replaceChildren(...(rows.length ? rows : [row(cell(none, "muted"))]));
}

async function showRivals(own) {
  const answer = await waiting(byId("detail-basis"), "Forecasting", forecast(JSON.stringify({ id: own.id }))).catch((error) => error);
  if (own !== shown) return;
  byId("detail-basis").textContent = answer.message ?? basis(answer);
  if (answer instanceof Error) return;
  const { competitors } = answer.campaigns[own.id];
  showShares("rivals", Object.entries(competitors).map(([id, part]) => [nameOf(id), part]), "Nobody else will get any of it.");
}

async function showLosses(own) {
  const { bids, reasons } = await ask(`losses?${query(own)}`);
  const shares = Object.entries(reasons).map(([reason, many]) => [words(reason), many / bids]);
  if (own === shown) showShares("losses", shares, "It has no bid among the latest sampled requests.");
}

async function showAds(own) {
  const [{ creatives }, { delivery }] = await Promise.all([ask(campaignPath(own.id)), ask(`delivery?${query(own)}&by=creative`)]);
  if (own === shown) showCreatives(creatives, delivery);
}

async function showEdits(own) {
  const { edits } = await ask(`edits?${query(own)}`);
  const text = (value) => (value === null || value.length === 0 ? "none" : [value].flat().join("; "));
  const change = (edit) => (edit.field === "created" ? "created" : `${words(edit.field)}: ${text(edit.old)} → ${text(edit.new)}`);
  const rows = edits.map((edit) => row(cell(moment(edit.time)), cell(change(edit), "text"), cell(edit.by ? `by ${edit.by}, through the ${edit.source}` : `by ${edit.source}`, "muted")));
  if (own === shown) byId("edits").replaceChildren(...rows);
}

addEventListener("edited", () => dialog.open && attempt(dialog, () => Promise.all(PARTS.map((show) => show(shown)))));
dialog.onclose = () => focusRow(shown.id);
byId("ask-rivals").onclick = () => showRivals(shown);
byId("detail-edit").onclick = () => attempt(dialog, async () => editCampaign(await ask(campaignPath(shown.id))));
byId("detail-delete").onclick = () =>
  confirm(`Delete ${shown.campaign.name}? It stops at once, and its spend stays in the reports.`) &&
  attempt(dialog, async () => {
    await remove(campaignPath(shown.id));
    dialog.close();
    dispatchEvent(new Event("edited"));
  });
byId("detail-pause").onclick = () =>
  attempt(dialog, async () => {
    await ask(campaignPath(shown.id), "PATCH", JSON.stringify({ paused: !shown.campaign.paused }));
    dispatchEvent(new Event("edited"));
  });
