// Calls to the service. Where it wants a token, they wait until one is given.

import { byId, element, onSubmit } from "./page.js";

const login = byId("login");
let tokenGiven = null;

export const campaignPath = (id) => `campaigns/${encodeURIComponent(id)}`;

// `body` is JSON text, so that amounts keep the digits that were typed.
export const ask = async (path, method = "GET", body = undefined) => (await send(path, method, body)).json();

export const remove = (path) => send(path, "DELETE");

// A link could not carry the token, so the file is fetched first.
export async function download(path, name) {
  const href = URL.createObjectURL(await (await send(path)).blob());
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function send(path, method, body) {
  const token = sessionStorage.getItem("token");
  const headers = { "Content-Type": "application/json", "Adalloc-Source": "dashboard", ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(path, { method, headers, body }).catch(() => {
    throw new Error("The service does not answer.");
  });
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({ detail: `The service answers with ${response.status}.` }));
  if (response.status === 401 || detail?.endsWith("for decisions only")) {
    if (token === sessionStorage.getItem("token")) await askForToken(token !== null);
    return send(path, method, body);
  }
  throw new Error(detail?.replace(/^Authorization: this/, "Your"));
}

// `changes` is JSON text too. The pricing job takes a few seconds.
export async function forecast(...changes) {
  const { id } = await ask("forecasts", "POST", `{"campaigns": [${changes.join(", ")}]}`);
  for (;;) {
    const answer = await ask(`forecasts/${id}`);
    if (answer.state === "failed") throw new Error(`No forecast: ${answer.detail}.`);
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
