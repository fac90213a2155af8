// Calls to the service. Where it wants a token, they wait until one is given.

import { byId, element, onSubmit } from "./page.js";

const PATIENCE_MS = 20_000;
const UTF8_MARK = "\ufeff"; // without it, Excel garbles accents
const login = byId("login");
let tokenGiven = null;

// Its `status` is 0 where no answer came, so that a write may have been made or not.
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  get mayPass() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

export const pathOf = (collection, id) => `${collection}/${encodeURIComponent(id)}`;

// A `body` is JSON text, so that amounts keep the digits that were typed.
export const ask = async (path, options) => JSON.parse((await send(path, options)).text || "null");

// With the tag that a later write names, so that it fails if someone else has edited meanwhile.
export async function askToEdit(path) {
  const { text, headers } = await send(path);
  return { ...JSON.parse(text), tag: headers.get("ETag") };
}

// A link could not carry the token, so the file is fetched first.
export async function download(path, name, options) {
  const href = URL.createObjectURL(new Blob([UTF8_MARK, (await send(path, options)).text], { type: "text/csv" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function send(path, options = {}) {
  const { method, body, conditions, patienceMs = PATIENCE_MS } = options;
  const token = sessionStorage.getItem("token");
  const headers = { "Content-Type": "application/json", "Adalloc-Source": "dashboard", ...conditions, ...(token && { Authorization: `Bearer ${token}` }) };
  let response, text;
  try {
    response = await fetch(path, { method, headers, body, signal: AbortSignal.timeout(patienceMs) });
    text = await response.text();
  } catch {
    throw new Refusal(0, "The service does not answer.");
  }
  if (response.ok) return { text, headers: response.headers };
  const detail = text.startsWith("{") ? JSON.parse(text).detail : null;
  if (response.status === 401 || detail?.endsWith("for decisions only")) {
    if (token === sessionStorage.getItem("token")) await askForToken(token !== null);
    return send(path, options);
  }
  throw new Refusal(response.status, detail ?? "The service does not answer.");
}

// `changes` is JSON text too. The pricing job takes a few seconds.
export async function forecast(...changes) {
  const { id } = await ask("forecasts", { method: "POST", body: `{"campaigns": [${changes.join(", ")}]}` });
  for (;;) {
    const answer = await ask(`forecasts/${id}`);
    if (answer.state === "failed") throw new Error(`There is no forecast, because ${answer.detail.replace(/^too little/, "there is too little")}`);
    if (answer.state === "done") return answer;
    await new Promise((resolve) => setTimeout(resolve, 400));
  }
}

function askForToken(lastWasWrong) {
  tokenGiven ??= new Promise((resolve) => {
    const { token } = login.querySelector("form").elements;
    Object.assign(login.querySelector(".problem"), { textContent: "That is no admin or read token.", hidden: !lastWasWrong });
    onSubmit(login, () => {
      new Headers({ Authorization: token.value }); // throws where no header could carry it
      sessionStorage.setItem("token", token.value.trim());
      token.value = "";
      tokenGiven = null;
      login.close();
      resolve();
    });
    login.showModal();
  });
  return tokenGiven;
}

login.onclose = () => tokenGiven && !login.open && login.showModal();
byId("sign-out").onclick = () => {
  sessionStorage.removeItem("token");
  location.reload();
};
