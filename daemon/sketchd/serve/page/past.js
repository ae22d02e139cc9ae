// Questions to a monitor's timeline: which to ask, how finely, and how often.

const UNITS = { ms: 1, s: SECOND, m: MINUTE, h: HOUR, d: DAY, w: 7 * DAY, mo: 31 * DAY };
const PERIODS = {
  today: ["day", 0], yesterday: ["day", -1],
  this_week: ["week", 0], last_week: ["week", -1],
  this_month: ["month", 0], last_month: ["month", -1],
};
const STEPS = "1s 2s 5s 10s 30s 1m 2m 5m 10m 15m 30m 1h 2h 3h 6h 12h 1d 1w 1mo".split(" ");
const CALENDAR_STEPS = { "1d": "day", "1w": "week", "1mo": "month" };
const [FEWEST_STEPS, MOST_STEPS, MOST_POINTS] = [2, 56, 5000];
const [SOONEST_AGAIN, LATEST_AGAIN] = [10 * SECOND, 5 * MINUTE];
const REST_FACTOR = 50;

/** Milliseconds, or NaN for what is not a duration. */
function lengthOf(text) {
  const part = /([\d.]+)\s*(ms|mo|[smhdw])\s*/g;
  if (!text || text.replace(part, "")) return NaN;
  return sum([...text.matchAll(part)].map(([, count, unit]) => count * UNITS[unit]));
}

/**
 * The ends of a range, and the parameters that ask for it; null for `all` and windows of records.
 * A range is the name of a window, or {from, to} in wall time, of which `to` may be empty.
 */
function stretchOf(range, now) {
  if (Object.hasOwn(PERIODS, range)) {
    const [period, later] = PERIODS[range];
    const start = (periods) => wallText(periodStart(period, wallOf(now), periods));
    return stretchOf({ from: start(later), to: later ? start(0) : "" }, now);
  }
  if (range?.from) {
    const [from, to] = [range.from, range.to].map((text) => Date.parse(`${text}Z`));
    const parameters = range.to ? range : { from: range.from };
    return { start: timeOf(from), end: range.to ? timeOf(to) : now, parameters };
  }
  const length = lengthOf(range);
  return length > 0 ? { start: now - length, end: now, parameters: { from: `-${range}` } } : null;
}

/**
 * The finest steps that are few enough and that split no pane, over what is kept of a stretch.
 * Only whole steps are asked for: one that is still filling would look like a fall.
 */
function stepsOver({ start, end }, { now, levels }, seriesCount) {
  const since = Math.max(start, now - (levels.at(-1)?.reach ?? 0));
  const until = Math.min(end, now);
  const level = levels.find(({ reach }) => reach >= now - since);
  const most = Math.min(MOST_STEPS, MOST_POINTS / seriesCount);
  const step = level && STEPS.find((each) =>
    lengthOf(each) % level.width === 0 && (until - since) / lengthOf(each) <= most);
  if (!step) return null;
  const [length, period] = [lengthOf(step), CALENDAR_STEPS[step]];
  const edge = (time) => time - (wallOf(time) % length);
  const [from, to] = period
    ? [periodStart(period, wallOf(since - 1), 1), periodStart(period, wallOf(until))]
    : [edge(since - 1) + length, edge(until)];
  if (Math.round((to - from) / length) < FEWEST_STEPS) return null;
  return period ? { from: wallText(from), to: wallText(to), step } : { from, to, step };
}

/** The latest answer to one of a card's questions. */
class Question {
  #subject;
  #due = 0;

  /** A question on the same `subject` keeps its last answer until the next arrives. */
  pose(subject, name, parameters, every) {
    if (subject !== this.#subject) [this.answer, this.#due] = [null, 0];
    this.#subject = subject;
    this.every = Math.min(Math.max(every, SOONEST_AGAIN), LATEST_AGAIN);
    this.path = parameters && `api/v1/monitors/${encodeURIComponent(name)}?${new URLSearchParams(parameters)}`;
    if (!parameters) [this.answer, this.#due] = [null, 0];
  }

  get isDue() {
    return Boolean(this.path) && performance.now() >= this.#due;
  }

  /** A refusal becomes an answer with an `error`. */
  async ask() {
    const [subject, started] = [this.#subject, performance.now()];
    let answer, lasts = this.every;
    try {
      const response = await get(this.path);
      answer = await response.json();
      if (response.status === 429 || response.status >= 500 || answer.ready === false) lasts = SOONEST_AGAIN;
    } catch {
      [answer, lasts] = [{ error: "sketchd did not answer" }, SOONEST_AGAIN];
    }
    if (subject !== this.#subject) return;
    // A costly question is asked less often, so that an open page costs the daemon little.
    const rest = Math.min(REST_FACTOR * (performance.now() - started), LATEST_AGAIN);
    [this.answer, this.#due] = [answer, performance.now() + Math.max(lasts, rest)];
  }
}

const keyInSteps = ({ name, labels: { window, ...labels } }) => JSON.stringify([name, Object.entries(labels).sort()]);

/** A function from a series to its points. A step that was not wholly read is a gap. */
function pointsInSteps(steps) {
  const indexes = steps.map(({ series, coverage }) =>
    new Map(coverage > 0.99 ? series.map((each) => [keyInSteps(each), each]) : []));
  return (series) => {
    const key = keyInSteps(series);
    return steps.map(({ from, to }, at) => ({ ...indexes[at].get(key), time: (from + to) / 2, from, to }));
  };
}
