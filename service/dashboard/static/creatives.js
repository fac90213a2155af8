// A campaign's creatives: their figures and previews, and their part of the editor.

import { count, rate } from "./figures.js";
import { byId, cell, element, headings, row } from "./page.js";
import { redraw } from "./redraw.js";

// Its markup runs only in this frame, which has an origin of its own.
function previewOf(creative) {
  const [width, height] = creative.size.split("x");
  const frame = element("iframe", { sandbox: "allow-scripts", src: "preview", width, height, title: `Preview of ${creative.id}` });
  frame.addEventListener("load", () => frame.contentWindow.postMessage(creative, "*"), { once: true });
  return frame;
}

export function showCreatives(creatives, delivery) {
  const ids = new Set([...creatives.map(({ id }) => id), ...delivery.map((each) => each.creative_id)]);
  const rows = ([...ids].some(Boolean) ? [...ids] : []).map((id) => {
    const creative = creatives.find((each) => each.id === id);
    const { impressions = 0, clicks = 0, click_rate: clickRate } = delivery.find((each) => each.creative_id === id) ?? {};
    const name = creative ? element("button", {}, `${id}, ${creative.size}${creative.paused ? ", paused" : ""}`) : id ? `${id}, removed` : "Shown without a creative";
    if (creative) name.onclick = () => byId("preview").replaceChildren(previewOf(creative));
    return row(cell(name), ...[count(impressions), count(clicks), rate(clickRate)].map((each) => cell(each, "number")));
  });
  redraw(byId("creatives"), ...(rows.length ? [headings("Creative (press to preview)", "Impressions", "Clicks", "Click rate"), ...rows] : []));
}

const inputsOf = (fieldset) => [...fieldset.querySelectorAll("[data-field]")];

function addForm(creative = {}) {
  const fieldset = byId("creative-form").content.firstElementChild.cloneNode(true);
  for (const input of inputsOf(fieldset)) input[input.type === "checkbox" ? "checked" : "value"] = input.dataset.field === "trackers" ? (creative.trackers ?? []).join(" ") : (creative[input.dataset.field] ?? "");
  fieldset.querySelector("button").onclick = () => {
    fieldset.remove();
    byId("add-creative").focus();
    byId("add-creative").dispatchEvent(new Event("input", { bubbles: true }));
  };
  byId("creative-forms").append(fieldset);
  return fieldset;
}

export function editCreatives(creatives) {
  byId("creative-forms").replaceChildren();
  creatives.forEach(addForm);
}

export function editedCreatives() {
  const valueOf = (input) => (input.type === "checkbox" ? input.checked : input.type === "number" ? input.valueAsNumber : input.value.trim());
  const fieldOf = (input) => [input.dataset.field, input.dataset.field === "trackers" ? input.value.match(/\S+/g) : valueOf(input)];
  const given = (fieldset) => inputsOf(fieldset).map(fieldOf).filter(([, value]) => value || value === 0);
  return JSON.stringify([...byId("creative-forms").children].map((fieldset) => Object.fromEntries(given(fieldset))));
}

byId("add-creative").onclick = () => {
  const taken = JSON.parse(editedCreatives()).map(({ id }) => id);
  let number = taken.length + 1;
  while (taken.includes(`banner-${number}`)) number += 1;
  addForm({ id: `banner-${number}`, size: "300x250" }).querySelector("input").focus();
  byId("add-creative").dispatchEvent(new Event("input", { bubbles: true }));
};
