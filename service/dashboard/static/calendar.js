// Booked against available supply, for each day of the coming weeks.

import { view } from "./address.js";
import { forecast } from "./api.js";
import { basis, compact, date, percent } from "./figures.js";
import { keepLoaded } from "./loading.js";
import { byId, element, waiting } from "./page.js";
import { serviceNow } from "./summary.js";

const MOST_DAYS = 56;

// It is a question for the pricing job, so it is asked seldom.
keepLoaded({
  everyMs: 600_000,
  isShown: () => view() === "calendar",
  line: byId("calendar-trouble"),
  async load(isWanted) {
    const answer = await waiting(byId("calendar-basis"), "Forecasting", forecast());
    if (!isWanted()) return;
    const days = answer.calendar.slice(0, MOST_DAYS).map(drawDay);
    days[0].style.setProperty("--weekday", new Date(answer.calendar[0].day).getUTCDay() || 7);
    byId("calendar").replaceChildren(...days);
    byId("calendar-basis").textContent = `Days are in UTC. ${basis(answer)}`;
  },
});

function drawDay({ day, requests, guaranteed, booked, available }) {
  const part = (className, amount) => element("span", { className, style: `width: ${(100 * amount) / (requests || 1)}%` });
  const weekday = new Date(day).toLocaleDateString("en-GB", { weekday: "short", timeZone: "UTC" });
  return element(
    "li",
    {},
    element("b", {}, `${weekday} ${date(day, "UTC", serviceNow())}`),
    element("div", { className: "stack" }, part("guaranteed", guaranteed), part("booked", booked)),
    element("small", {}, `${percent(guaranteed / requests)} booked`),
    element("small", {}, `${compact(available)} available`),
  );
}
