// A flight's ends as the editor has them: a day and perhaps a time, on the clocks of the campaign's time zone.

// A last day that ends at midnight is the day before that midnight.
export function toLocal(moment, timeZone, isEnd) {
  if (!moment) return { day: "", time: "" };
  const wallClock = (at) => new Date(at).toLocaleString("sv-SE", { timeZone }).split(" ");
  const [day, time] = wallClock(moment);
  if (time !== "00:00:00") return { day, time: time.slice(0, 5) };
  return { day: isEnd ? wallClock(Date.parse(moment) - 1)[0] : day, time: "" };
}

// The service reads it in the campaign's time zone, and a bare last day as including that day.
export const fromLocal = (day, time) => (day ? JSON.stringify(time ? `${day}T${time}` : day) : "null");

// A time zone that is half typed is left for the service to refuse.
export function hasPassed(day, time, timeZone, now) {
  try {
    return Boolean(day) && `${day} ${time || "24:00"}` <= new Date(now).toLocaleString("sv-SE", { timeZone });
  } catch {
    return false;
  }
}
