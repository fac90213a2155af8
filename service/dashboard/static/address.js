// What is on the screen, as an address that can be reloaded and shared: #campaigns?advertiser=acme&campaign=spring

const VIEWS = [...document.querySelectorAll("[data-view]")].map((main) => main.dataset.view);

const parts = () => location.hash.slice(1).split(/\?(.*)/s);

export const view = () => (VIEWS.includes(parts()[0]) ? parts()[0] : VIEWS[0]);
export const settings = () => Object.fromEntries(new URLSearchParams(parts()[1]));

export const queryOf = (given) => String(new URLSearchParams(Object.entries(given).filter(([, text]) => text)));
export const addressOf = (name, given) => `#${[name, queryOf(given)].filter(Boolean).join("?")}`;

// With `isStep`, the browser's Back undoes it.
export function note(changes, isStep = false) {
  const address = addressOf(view(), { ...settings(), ...changes });
  if (address !== location.hash) history[isStep ? "pushState" : "replaceState"](null, "", address);
}
