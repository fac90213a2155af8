// Puts the page together, and keeps the figures and lists current.

import { settings, view } from "./address.js";
import { showAdvertisers } from "./advertisers.js";
import { ask } from "./api.js";
import "./calendar.js";
import { followAddress, openCampaign } from "./detail.js";
import { editCampaign } from "./editor.js";
import { openExplain } from "./explain.js";
import { openInventory } from "./inventory.js";
import { keepLoaded, startLoading } from "./loading.js";
import { learnNames } from "./names.js";
import { byId } from "./page.js";
import { openReports } from "./reports.js";
import { showRevenue, showStatus } from "./summary.js";
import { filterBy, showCampaigns } from "./table.js";

const STATUS_PATIENCE_MS = 5000;
const LIST_PATIENCE_MS = 60_000; // for ten thousand campaigns on a busy worker

let campaigns = [];
let shownView;

keepLoaded({
  everyMs: 1000,
  async load() {
    const status = await ask("status", { patienceMs: STATUS_PATIENCE_MS });
    showStatus(status);
    if (status.problems.length) throw new Error(status.problems[0]);
    if (status.alarm) throw new Error(`${status.alarm.cause} ${status.alarm.remedy}`);
  },
});

keepLoaded({
  everyMs: 2000,
  async load(isWanted) {
    const [all, { advertisers }] = await Promise.all([ask("campaigns?include_deleted=true", { patienceMs: LIST_PATIENCE_MS }), ask("advertisers")]);
    if (!isWanted()) return;
    campaigns = all.campaigns.filter((campaign) => campaign.state !== "deleted");
    learnNames(all.campaigns, advertisers);
    showRevenue(all.campaigns);
    showCampaigns(campaigns, openCampaign);
    showAdvertisers(advertisers, campaigns);
    dispatchEvent(new Event("listed"));
  },
});

function showAddress() {
  for (const main of document.querySelectorAll("[data-view]")) main.hidden = main.dataset.view !== view();
  for (const link of byId("views").children) link.ariaCurrent = link.hash === `#${view()}` ? "page" : null;
  if (shownView !== view()) scrollTo(0, 0);
  shownView = view();
  if (view() === "campaigns") filterBy(settings());
  if (view() === "reports") openReports(settings());
  followAddress();
}

byId("open-new").onclick = () => editCampaign();
byId("open-inventory").onclick = openInventory;
byId("open-explain").onclick = () => openExplain(campaigns);
byId("zones").append(...["UTC", ...Intl.supportedValuesOf("timeZone")].map((zone) => new Option(zone)));
addEventListener("hashchange", showAddress);

showAddress();
startLoading();
