// Drawing trends, and keeping what the page has seen of the series that have no timeline.

const POINTS_KEPT = 150;
let histories = new Map();

const keyOf = (series) => JSON.stringify([series.name, series.labels]);
const isCounter = (series) => series.name.endsWith("_total");

/** Series that have gone are forgotten. */
function remember(time, everySeries) {
  const before = histories;
  histories = new Map();
  for (const series of everySeries) {
    const key = keyOf(series);
    const points = (before.get(key) ?? []).filter((point) => point.time < time);
    const { value, lower, upper } = series;
    histories.set(key, [...points.slice(1 - POINTS_KEPT), { time, value, lower, upper }]);
  }
}

/** A gauge's values, or a counter's rises per second. */
function pointsOf(series) {
  const points = histories.get(keyOf(series)) ?? [];
  if (!isCounter(series)) return points;
  return points.slice(1).flatMap(({ time, value }, at) => {
    // Over a few polls, because records come in batches.
    const before = points[Math.max(0, at - 1)];
    const rate = (1000 * (value - before.value)) / (time - before.time);
    return rate >= 0 ? [{ time, value: rate }] : [];
  });
}

/** The sum of several series at each time. */
function pointsOfAll(everySeries) {
  const totals = new Map();
  for (const { time, value } of everySeries.flatMap(pointsOf)) {
    totals.set(time, (totals.get(time) ?? 0) + value);
  }
  return [...totals].map(([time, value]) => ({ time, value })).sort((a, b) => a.time - b.time);
}

/** With `format`, the greatest and least values are written beside it. A point with no value is a gap. */
function trend(allPoints, format) {
  const isKnown = (point) => Number.isFinite(point?.value);
  const points = allPoints.filter(isKnown);
  if (!points.length) return h("div.trend");
  const lower = (point) => point.lower ?? point.value;
  const upper = (point) => point.upper ?? point.value;
  const [least, most] = [Math.min(...points.map(lower)), Math.max(...points.map(upper))];
  // A scale that hugged the values would make noise look like news.
  const margin = Math.max(0.15 * (most - least), 0.05 * Math.abs(most)) || 1;
  const [bottom, top] = [least - margin, most + margin];
  const [first, last] = [allPoints[0], allPoints.at(-1)];
  const span = Math.max(last.time - first.time, "from" in first ? 1 : 10_000);
  const depth = (value) => (100 * (top - value)) / (top - bottom);
  const place = (point, value) => `${100 - (100 * (last.time - point.time)) / span},${depth(value)}`;
  const mark = (value) => {
    const element = h("span.soft", format(value));
    element.style.top = `${depth(value)}%`;
    return element;
  };
  const runs = [];
  allPoints.forEach((point, at) => {
    if (!isKnown(point)) return;
    if (isKnown(allPoints[at - 1])) runs.at(-1).push(point);
    else runs.push([point]);
  });
  const path = (run, pick) => run.map((point) => place(point, pick(point)));
  const band = (run) => `M${[...path(run, upper), ...path(run, lower).reverse()].join(" ")}z`;
  const line = (run) => `M${path(run, (point) => point.value).join(" ")}h0`;
  const element = h("div.trend", { title: `the last ${age(span / 1000)}` },
    h("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true },
      h("path.band", { d: runs.map(band).join("") }),
      h("path.line", { d: runs.map(line).join("") }),
      h("path.tip", { d: line(points.slice(-1)) })),
    format && [mark(most), depth(least) - depth(most) > 20 && mark(least)]);
  if ("from" in first) element.addEventListener("pointermove", (event) => nameStep(element, event, allPoints));
  return element;
}

/** Makes the step under the pointer the trend's tooltip. */
function nameStep(element, { clientX }, points) {
  const { left, width } = element.getBoundingClientRect();
  const point = points[Math.round(((clientX - left) / width) * (points.length - 1))];
  if (!point) return;
  const value = [number(point.value ?? null), bounds(point) && `(${bounds(point)})`];
  element.title = [`${stretchText(point)}:`, ...value].join(" ").trim();
}

function stretchText({ from, to }) {
  const form = { seconds: to - from < 10 * MINUTE, dated: !isSameDay(from, to, latest.time) };
  return [from, to].map((time) => moment(time, latest.time, form)).join(" – ");
}

/** Says that each point is one step's own value, and not the figure above it at an earlier time. */
function axis(steps) {
  const [from, to] = stretchText({ from: steps[0].from, to: steps.at(-1).to }).split(" – ");
  const days = Math.round((steps[0].to - steps[0].from) / DAY);
  const each = days >= 28 ? "month" : days >= 7 ? "week" : steps[0].to - steps[0].from > 12 * HOUR ? "day" : null;
  return h("p.axis.soft", h("span", from), h("span", `each ${each ?? age((steps[0].to - steps[0].from) / 1000)}`), h("span", to));
}
