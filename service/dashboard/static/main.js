// Keeps the page current.

import { refreshAdvertisers } from "./advertisers.js";
import { ask } from "./api.js";
import { refreshCalendar } from "./calendar.js";
import { openCampaign, refreshDetail } from "./detail.js";
import { editCampaign } from "./editor.js";
import { openExplain } from "./explain.js";
import { openInventory } from "./inventory.js";
import { byId } from "./page.js";
import { openReports } from "./reports.js";
import { showRevenue, showStatus } from "./summary.js";
import { showCampaigns } from "./table.js";

const troubles = new Map();
const views = [...document.querySelectorAll("[data-view]")];
const view = () => views.map((main) => main.dataset.view).find((name) => location.hash === `#${name}`) ?? "campaigns";
let campaigns = [];

async function refreshStatus() {
  const status = await ask("status");
  showStatus(status);
  if (status.problems.length) throw new Error(status.problems[0]);
  if (status.alarm) throw new Error(`${status.alarm.cause} ${status.alarm.remedy}`);
}

async function refreshCampaigns() {
  const all = (await ask("campaigns?include_deleted=true")).campaigns;
  campaigns = all.filter((campaign) => campaign.state !== "deleted");
  showRevenue(all);
  showCampaigns(campaigns, openCampaign);
  if (view() === "advertisers") await refreshAdvertisers(campaigns);
}

// The calendar is a question for the pricing job, so it is asked only while it is in view.
async function refreshShownCalendar() {
  if (view() === "calendar") await refreshCalendar();
}

function showView() {
  for (const main of views) main.hidden = main.dataset.view !== view();
  for (const link of byId("views").children) link.ariaCurrent = link.hash === `#${view()}` ? "page" : null;
  scrollTo(0, 0);
  if (view() === "reports") openReports();
}

async function run(refresh) {
  troubles.set(refresh, await refresh().then(() => "", (error) => error.message));
  const text = [...troubles.values()].find(Boolean) ?? "";
  Object.assign(byId("trouble"), { textContent: text, hidden: !text });
}

// A slow refresh is repeated less often, so that the page never takes much of a worker's time.
async function keep(refresh, pauseMs) {
  for (;;) {
    const started = performance.now();
    while (document.hidden) await new Promise((resolve) => addEventListener("visibilitychange", resolve, { once: true }));
    await run(refresh);
    const took = Math.min(performance.now() - started, 1000);
    await new Promise((resolve) => setTimeout(resolve, Math.max(pauseMs, 10 * took)));
  }
}

byId("open-new").onclick = () => editCampaign();
byId("open-inventory").onclick = openInventory;
byId("open-explain").onclick = () => openExplain(campaigns);
addEventListener("edited", () => [refreshCampaigns, refreshDetail, refreshShownCalendar].forEach(run));
addEventListener("hashchange", () => [showView(), run(refreshCampaigns), run(refreshShownCalendar)]);
byId("zones").append(...["UTC", ...Intl.supportedValuesOf("timeZone")].map((zone) => new Option(zone)));

showView();
// A rate takes two readings, so the second comes soon.
run(refreshStatus).then(() => setTimeout(keep, 200, refreshStatus, 1000));
keep(refreshCampaigns, 2000);
keep(refreshDetail, 2000);
keep(refreshShownCalendar, 600_000);
