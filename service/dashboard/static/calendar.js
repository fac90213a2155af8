// Booked against available supply, for each day of the coming weeks.

import { forecast } from "./api.js";
import { basis, compact, date, percent } from "./figures.js";
import { byId, element, waiting } from "./page.js";
import { serviceNow } from "./summary.js";

const MOST_DAYS = 56;

export async function refreshCalendar() {
  try {
    const answer = await waiting(byId("calendar-basis"), "Forecasting", forecast());
    const days = answer.calendar.slice(0, MOST_DAYS).map(drawDay);
    days[0].style.setProperty("--weekday", new Date(answer.calendar[0].day).getUTCDay() || 7);
    byId("calendar").replaceChildren(...days);
    byId("calendar-basis").textContent = basis(answer);
  } catch (error) {
    byId("calendar-basis").textContent = error.message;
  }
}

function drawDay({ day, requests, guaranteed, booked }) {
  const part = (className, amount) => element("span", { className, style: `width: ${(100 * amount) / (requests || 1)}%` });
  const weekday = new Date(day).toLocaleDateString("en-GB", { weekday: "short", timeZone: "UTC" });
  return element(
    "li",
    {},
    element("b", {}, `${weekday} ${date(day, "UTC", serviceNow())}`),
    element("div", { className: "stack" }, part("guaranteed", guaranteed), part("booked", booked)),
    element("small", {}, `${percent((guaranteed + booked) / requests)} booked`),
    element("small", {}, `${compact(Math.max(requests - guaranteed - booked, 0))} available`),
  );
}
