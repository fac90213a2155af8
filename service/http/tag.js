// adalloc's tag. It fills each <div id="..." data-adalloc="300x250"> of a page, when the page says
//
//   (window.adalloc ||= []).push({ attributes: { section: "sport" } });
//
// docs/pages.md has the other options. It stores nothing in the browser.
(() => {
  const CURRENCY = "USD";
  const MOST_SLOTS = 20; // of one request
  const endpoint = new URL("openrtb", document.currentScript.src);
  const taken = new WeakSet();

  function impOf(slot, place, rival) {
    const format = slot.dataset.adalloc.trim().split(/[\s,]+/).map((size) => {
      const [w, h] = size.split("x").map(Number);
      return { w, h };
    });
    const secure = Number(location.protocol === "https:");
    return { id: String(place + 1), tagid: slot.id, banner: { format }, secure, bidfloor: rival?.cpm ?? 0, bidfloorcur: CURRENCY };
  }

  async function bidsFor(imp, { attributes, userId, gdpr, consent, timeout = 1000 }) {
    const body = JSON.stringify({
      id: crypto.getRandomValues(new Uint32Array(4)).join("-"),
      imp,
      tmax: timeout,
      site: { page: location.origin + location.pathname, ext: { data: attributes } },
      device: { language: navigator.language, dnt: Number(navigator.doNotTrack === "1") },
      user: { id: userId, consent },
      regs: { gdpr: gdpr === undefined ? undefined : Number(gdpr), gpc: Number(navigator.globalPrivacyControl === true) },
    });
    const answer = await fetch(endpoint, { method: "POST", body, credentials: "omit", signal: AbortSignal.timeout(timeout) });
    return answer.status === 200 ? (await answer.json()).seatbid[0].bid : [];
  }

  function frameOf(width, height) {
    const frame = Object.assign(document.createElement("iframe"), { width, height, title: "Advertisement", scrolling: "no" });
    frame.style.border = "0";
    return frame;
  }

  function draw(slot, bid) {
    const frame = frameOf(bid.w, bid.h);
    // Without allow-same-origin, the ad can reach neither the page nor its cookies.
    frame.sandbox = "allow-scripts allow-popups allow-popups-to-escape-sandbox";
    frame.srcdoc = `<!doctype html><base target="_blank"><body style="margin:0">${bid.adm}`;
    frame.onload = () => fetch(bid.burl, { mode: "no-cors", credentials: "omit", keepalive: true }).catch(() => {});
    slot.replaceChildren(frame);
  }

  function leaveTo(prebid, rival, slot) {
    const frame = frameOf(rival.width, rival.height);
    slot.replaceChildren(frame);
    prebid.renderAd(frame.contentDocument, rival.adId);
  }

  async function fill(options = {}) {
    if (document.readyState === "loading") await new Promise((resolve) => document.addEventListener("DOMContentLoaded", resolve));
    const slots = [...document.querySelectorAll("[data-adalloc]")].filter((slot) => !taken.has(slot));
    slots.forEach((slot) => taken.add(slot));
    const rivals = slots.map((slot) => (slot.id ? options.prebid?.getHighestCpmBids?.(slot.id)[0] : undefined));
    const imps = slots.slice(0, MOST_SLOTS).map((slot, place) => impOf(slot, place, rivals[place]));
    const bids = imps.length ? await bidsFor(imps, options).catch(() => []) : [];
    slots.forEach((slot, place) => {
      const bid = bids.find((each) => each.impid === String(place + 1));
      if (bid) draw(slot, bid);
      else if (rivals[place]) leaveTo(options.prebid, rivals[place], slot);
      else slot.style.display = "none";
    });
  }

  const push = (options) => void fill(options).catch((error) => console.warn("adalloc:", error));
  const waiting = window.adalloc;
  window.adalloc = { push };
  if (Array.isArray(waiting)) waiting.forEach(push);
})();
