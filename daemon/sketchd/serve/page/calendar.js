// The clock and calendar of the configured time zone, which need not be the browser's.
// A "wall" time is what that clock shows, held as if it were UTC, so that all days have 24 hours.

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
let zone, wallClock;

/** The browser's own, if it is given none or does not know the name. */
function useZone(timeZone) {
  if (wallClock && timeZone === zone) return;
  const parts = ["year", "month", "day", "hour", "minute", "second"].map((part) => [part, "numeric"]);
  try {
    wallClock = new Intl.DateTimeFormat("en", { ...Object.fromEntries(parts), hourCycle: "h23", timeZone });
    zone = timeZone;
  } catch {
    useZone(undefined);
  }
}

const zoneName = () => zone ?? wallClock.resolvedOptions().timeZone;
const roundDown = (time, width) => Math.floor(time / width) * width;

function wallOf(time) {
  const parts = Object.fromEntries(wallClock.formatToParts(time).map(({ type, value }) => [type, +value]));
  const { year, month, day, hour, minute, second } = parts;
  return Date.UTC(year, month - 1, day, hour, minute, second) + (time - roundDown(time, SECOND));
}

/** It may be an hour out at a clock change, so the API is given wall times where that matters. */
function timeOf(wall) {
  const guess = 2 * wall - wallOf(wall);
  return guess + wall - wallOf(guess);
}

/** ISO 8601 with no offset, which the API reads in the configured zone. */
const wallText = (wall) => new Date(wall).toISOString().slice(0, 19);

/** The start of the day, week or month that holds a wall time, or of one some periods `later`. */
function periodStart(period, wall, later = 0) {
  const date = new Date(roundDown(wall, DAY));
  if (period === "month") return Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + later, 1);
  return +date + DAY * (period === "day" ? later : 7 * later - ((date.getUTCDay() + 6) % 7));
}

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

const isSameDay = (...times) => unique(times.map((time) => roundDown(wallOf(time), DAY))).length === 1;

/** As much of a date and a time as a reader needs, at `now`. */
function moment(time, now, { seconds = true, dated = !isSameDay(time, now) } = {}) {
  const wall = wallOf(time);
  const [date, year] = [new Date(wall), new Date(wallOf(now)).getUTCFullYear()];
  const isMidnight = wall % DAY === 0;
  return [
    (dated || isMidnight) && `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`,
    date.getUTCFullYear() !== year && date.getUTCFullYear(),
    !isMidnight && wallText(wall).slice(11, seconds ? 19 : 16),
  ].filter(Boolean).join(" ");
}

useZone(undefined);
