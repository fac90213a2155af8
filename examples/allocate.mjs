// Ask adalloc for an ad. Try it with Node 18 or later: node allocate.mjs http://127.0.0.1:8000

import { randomUUID } from "node:crypto";

const TIMEOUT_MS = 300; // a little above the service's `deadline`
const ATTEMPTS = 2;

// The campaign to show, or null to leave the slot empty.
async function allocate(url, attributes, userId) {
  // Every attempt has the same impression_id, so the impression is charged at most once.
  const body = JSON.stringify({ impression_id: randomUUID(), attributes, user_id: userId });
  const token = process.env.ADALLOC_TOKEN;
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  for (let attempt = 0; attempt < ATTEMPTS; attempt += 1) {
    let response, text;
    try {
      response = await fetch(`${url}/allocate`, { method: "POST", headers, body, signal: AbortSignal.timeout(TIMEOUT_MS) });
      text = await response.text();
    } catch {
      continue; // no answer came in time
    }
    if (response.ok) return JSON.parse(text).campaign_id;
    if (response.status < 500) throw new Error(text); // the request is wrong, so a retry would not help
  }
  return null;
}

console.log((await allocate(process.argv[2], { section: "sport", country: "DE" }, "u42")) ?? "no ad");
