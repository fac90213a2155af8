// adalloc's tag. It fills each <div id="..." data-adalloc="300x250"> of a page, when the page says
//
//   (window.adalloc ||= []).push({ attributes: { section: "sport" } });
//
// docs/pages.md has the other options. It stores nothing in the browser.
(() => {
  if (window.adalloc?.push && !Array.isArray(window.adalloc)) return; // it was included before

  const CURRENCY = "USD";
  const SLOTS_IN_A_REQUEST = 20;
  const LOOK_AGAIN_MS = 250;
  const SILENCE_MS = 1000;
  const endpoint = new URL("openrtb", document.currentScript.src);

  // A slot's turn lasts until it is filled anew. It has the `options` of its push, and is `waiting`
  // until it can be seen. Then it may get a `bid`.
  const turns = new Map();
  let view; // what the service must be told again for this page's later slots
  let lookingAgain;
  let queue = Promise.resolve(); // one request at a time, so that each knows what the last has won

  const warn = (...what) => console.warn("adalloc:", ...what);
  const inOrder = (work) => void (queue = queue.then(work).catch(warn));
  const newId = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
  const report = (url) => fetch(url, { mode: "no-cors", credentials: "omit", keepalive: true }).catch(() => {});

  // How wide an ad of up to that width could be in the slot. Zero where it could not be seen.
  function roomIn(slot, widest) {
    // The probe is as wide as it may be, which also opens a slot that shrinks around its content.
    const probe = slot.appendChild(document.createElement("div"));
    probe.style.cssText = `display:grid;grid-template-columns:minmax(0,${widest}px);height:1px`;
    const { paddingLeft, paddingRight } = getComputedStyle(slot);
    const inner = slot.clientWidth - parseFloat(paddingLeft) - parseFloat(paddingRight);
    let room = Math.max(probe.offsetWidth, inner || 0);
    const { left, right, top, bottom } = probe.getBoundingClientRect();
    const isRendered = probe.checkVisibility?.({ visibilityProperty: true, opacityProperty: true }) ?? probe.offsetParent;
    if (!isRendered || right <= 0 || left >= innerWidth || (bottom + scrollY < -innerHeight && !isScrolledAway(slot))) room = 0;
    for (let box = slot; box && box !== document.body && room; box = box.parentElement) {
      const { overflowX, display, position } = getComputedStyle(box);
      if (position === "fixed" && (top >= innerHeight || bottom <= 0)) room = 0; // no scrolling brings it in
      if (overflowX === "visible" || display === "inline" || display === "contents") continue;
      const edges = box.getBoundingClientRect();
      room = box.clientHeight && left < edges.right && right > edges.left ? Math.min(room, box.clientWidth) : 0;
    }
    probe.remove();
    return document.hidden ? 0 : Math.min(room, document.documentElement.clientWidth);
  }

  const isScrolledAway = (box) => box && (box.scrollTop > 0 || isScrolledAway(box.parentElement));

  function sizesOf(slot) {
    const sizes = [...(slot.dataset.adalloc ?? "").matchAll(/(\d+) ?[x×] ?(\d+)/gi)];
    return sizes.map(([, w, h]) => ({ w: Number(w), h: Number(h) })).filter(({ w, h }) => w && h);
  }

  function sizesThatFit(slot) {
    const sizes = sizesOf(slot);
    const room = roomIn(slot, Math.max(...sizes.map(({ w }) => w)));
    return sizes.filter(({ w }) => w <= room + 0.5);
  }

  function attributesOf(slot) {
    try {
      const own = JSON.parse(slot.dataset.adallocAttributes || "{}");
      if (own?.constructor === Object) return own;
    } catch {} // the warning says it all
    return warn("data-adalloc-attributes must be a JSON object, and is ignored in", slot);
  }

  function floorOf(rival) {
    if (!rival || (rival.currency ?? CURRENCY).toUpperCase() === CURRENCY) return Number(rival?.cpm) || 0;
    warn(`a header bid in ${rival.currency} sets no floor, since the service's currency is ${CURRENCY}`);
    return 0;
  }

  function impOf({ slot, format, rival }, place) {
    const secure = Number(location.protocol === "https:");
    const ext = { data: attributesOf(slot) };
    return { id: String(place + 1), tagid: slot.id, banner: { format }, secure, bidfloor: floorOf(rival), bidfloorcur: CURRENCY, ext };
  }

  async function bidsFor(asking, { attributes, userId, gdpr, consent, timeout = 1000 }) {
    const shown = [...turns.values()].filter(({ slot, bid }) => bid && (slot.checkVisibility?.() ?? true));
    const own = (view ??= { page: newId(), passed: [] });
    const body = JSON.stringify({
      id: newId(),
      imp: asking.map(impOf),
      tmax: timeout,
      site: { page: location.origin + location.pathname, ext: { data: attributes } },
      device: { language: navigator.language, dnt: Number(navigator.doNotTrack === "1") },
      user: { id: userId, consent },
      regs: { gdpr: gdpr === undefined ? undefined : Number(gdpr), gpc: Number(navigator.globalPrivacyControl === true) },
      ext: { adalloc: { ...own, shown: shown.map(({ bid }) => bid.cid) } },
    });
    const request = { method: "POST", body, credentials: "omit", signal: AbortSignal.timeout(timeout) };
    const response = await fetch(endpoint, request).catch(({ name }) => {
      const cause = name === "TimeoutError" ? `within ${timeout} ms` : `that this page may read. Is ${location.origin} in its page_origins?`;
      throw new Error(`the service gave no answer ${cause}`);
    });
    const answer = await response.json().catch(() => ({}));
    if (!response.ok) throw new Error(`the service refused the request with ${response.status}: ${answer.detail}`);
    own.passed = answer.ext?.passed ?? own.passed;
    return answer.seatbid?.[0]?.bid ?? [];
  }

  // Runs in the ad's frame, before the ad does.
  function inFrame() {
    // A frame without an origin has no cookies or storage, and reading them would stop the ad.
    const lend = (owner, name, value) => Object.defineProperty(owner, name, { value, writable: true });
    lend(document, "cookie", "");
    const storage = {
      getItem(key) { return Object.hasOwn(this, key) ? String(this[key]) : null; },
      setItem(key, value) { this[key] = String(value); },
      removeItem(key) { delete this[key]; },
      clear() { Object.keys(this).forEach(this.removeItem, this); },
      key(place) { return Object.keys(this)[place] ?? null; },
      get length() { return Object.keys(this).length; },
    };
    for (const name of ["localStorage", "sessionStorage"]) lend(window, name, Object.create(storage));
    lend(window, "indexedDB", undefined);
    addEventListener("click", (event) => {
      const link = event.target.closest?.("a[href], area[href]");
      const isScript = link?.protocol === "javascript:"; // a sandbox follows no such link by itself
      if (isScript || link?.getAttribute("href").startsWith("#")) event.preventDefault();
      if (isScript) setTimeout(decodeURIComponent(link.href.slice(link.protocol.length).replace(/%(?![\da-f]{2})/gi, "%25")));
      link?.setAttribute("target", "_blank");
    }, true);

    // An ad that has nothing but images and outside scripts is drawn once one of them has loaded.
    const loaded = new Map();
    const isPixel = (image) => image !== document.images[0] && (/^[01]$/.test(image.getAttribute("width")) || image.naturalWidth === 1);
    function tell({ type, target }) {
      if (type !== "readystatechange") loaded.set(target, type === "load");
      if (document.readyState === "loading") return;
      const parts = [...document.querySelectorAll("img, script[src]")].filter((part) => !(part instanceof Image && isPixel(part)));
      const hasMore = document.body.innerText.trim() || document.body.querySelector("script:not([src]), iframe, canvas, video, svg, object, style, [style*=background]");
      const isDrawn = Boolean(hasMore) || !parts.length || parts.some((part) => loaded.get(part));
      const isSettled = isDrawn || parts.every((part) => loaded.has(part));
      parent.postMessage({ adallocHasDrawn: isSettled ? isDrawn : null }, "*");
    }
    for (const type of ["load", "error", "readystatechange"]) document.addEventListener(type, tell, true);
  }

  function frameOf(width, height) {
    const frame = Object.assign(document.createElement("iframe"), { width, height, title: "Advertisement", scrolling: "no" });
    frame.style.border = "0";
    return frame;
  }

  // Whether the ad was drawn. Its frame has an origin of its own, and so reaches neither the page nor
  // its cookies. An ad that opens further frames needs `allow-same-origin` for those, which only a
  // data: URL can be given safely.
  function draw(slot, bid, opensFrames = /iframe|<script[^>]+src/i.test(bid.adm)) {
    const frame = frameOf(bid.w, bid.h);
    const base = `<base target="_blank" href="${location.origin}/">`;
    const html = `<!doctype html>${opensFrames ? base : '<base target="_blank">'}<script>(${inFrame})()<\/script><body style="margin:0">${bid.adm}`;
    frame.sandbox = "allow-scripts allow-forms allow-popups allow-popups-to-escape-sandbox allow-top-navigation-by-user-activation";
    if (opensFrames) {
      frame.sandbox.add("allow-same-origin");
      frame.src = `data:text/html;charset=utf-8,${encodeURIComponent(html)}`;
    } else frame.srcdoc = html;
    slot.replaceChildren(frame);
    const listening = new AbortController();
    return new Promise((resolve) => {
      let isSilent = true;
      addEventListener("message", ({ source, data }) => {
        if (source !== frame.contentWindow || data?.adallocHasDrawn === undefined) return;
        isSilent = false;
        if (data.adallocHasDrawn !== null) resolve(data.adallocHasDrawn);
      }, listening);
      // Silence means that the page's Content-Security-Policy bars the script, or the data: URL.
      const assume = () => isSilent && resolve(frame.isConnected && (!opensFrames || draw(slot, bid, false)));
      frame.addEventListener("load", () => setTimeout(assume, SILENCE_MS), { once: true });
    }).finally(() => listening.abort());
  }

  function giveUp(turn) {
    const { slot, rival, options } = turn;
    if (!rival) {
      turn.display = slot.style.display;
      slot.style.display = "none";
      return slot.querySelector(":scope > iframe[title=Advertisement]")?.remove();
    }
    const frame = frameOf(rival.width, rival.height);
    slot.replaceChildren(frame);
    return options.prebid.renderAd(frame.contentDocument, rival.adId);
  }

  async function show(turn, bid) {
    const { slot } = turn;
    const isCurrent = () => turns.get(slot) === turn && slot.isConnected;
    if (!bid) return isCurrent() && giveUp(turn);
    turn.bid = bid;
    if (isCurrent() && roomIn(slot, bid.w) + 0.5 < bid.w) turn.waiting = true; // it was hidden meanwhile
    else if (isCurrent() && (await draw(slot, bid))) {
      while (isCurrent() && !roomIn(slot, bid.w)) await new Promise((resolve) => setTimeout(resolve, LOOK_AGAIN_MS));
      if (isCurrent()) {
        for (const src of bid.ext?.trackers ?? []) Object.assign(new Image(), { src });
        return report(bid.burl);
      }
    } else if (isCurrent()) {
      warn(`creative ${bid.crid} could not be drawn, since its image or script failed, in`, slot);
      giveUp(turn);
    }
    turn.bid = null;
    return report(bid.lurl);
  }

  async function fillWaiting() {
    clearTimeout(lookingAgain);
    for (const slot of turns.keys()) if (!slot.isConnected) [view] = [null, turns.delete(slot)];
    const waiting = () => [...turns.values()].filter((turn) => turn.waiting);
    for (const options of new Set(waiting().map((turn) => turn.options))) {
      const ready = waiting().filter((turn) => turn.options === options && (turn.format = sizesThatFit(turn.slot)).length);
      while (ready.length) {
        const asking = ready.splice(0, SLOTS_IN_A_REQUEST);
        for (const turn of asking) Object.assign(turn, { waiting: false, rival: turn.slot.id && options.prebid?.getHighestCpmBids?.(turn.slot.id)[0] });
        const bids = (await bidsFor(asking, options).catch(({ message }) => warn(message))) ?? [];
        asking.forEach((turn, place) => show(turn, bids.find(({ impid }) => impid === String(place + 1))).catch(warn));
      }
    }
    if (waiting().length) lookingAgain = setTimeout(() => inOrder(fillWaiting), LOOK_AGAIN_MS);
  }

  function slotsFor({ slots }) {
    const all = [...document.querySelectorAll("[data-adalloc]")];
    if (slots == null) return all.filter((slot) => turns.get(slot)?.waiting ?? true);
    const names = [slots].flat();
    for (const name of names) if (!all.some(({ id }) => id === name)) warn("no element with data-adalloc has the id", name);
    return all.filter(({ id }) => names.includes(id));
  }

  async function take(options) {
    if (document.readyState === "loading") await new Promise((resolve) => document.addEventListener("DOMContentLoaded", resolve));
    for (const slot of slotsFor(options)) {
      const [last, turn] = [turns.get(slot), { slot, options, waiting: sizesOf(slot).length > 0 }];
      if (last?.display !== undefined) slot.style.display = last.display;
      if (last && !last.waiting) view = null;
      turns.set(slot, turn);
      if (!turn.waiting) giveUp(turn, warn("data-adalloc must have a size such as 300x250, in", slot));
    }
    inOrder(fillWaiting);
  }

  const push = (options) => void take({ ...options }).catch(warn);
  const early = window.adalloc;
  window.adalloc = { push };
  if (Array.isArray(early)) early.forEach(push);
})();
