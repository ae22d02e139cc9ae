// The recent past of each series, as this page has seen it, and its drawing.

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

/** With `format`, the greatest and least values are written beside it. */
function trend(allPoints, format) {
  const points = allPoints.filter((point) => Number.isFinite(point.value));
  if (!points.length) return h("div.trend");
  const lower = (point) => point.lower ?? point.value;
  const upper = (point) => point.upper ?? point.value;
  const [least, most] = [Math.min(...points.map(lower)), Math.max(...points.map(upper))];
  // A scale that hugged the values would make noise look like news.
  const margin = Math.max(0.15 * (most - least), 0.05 * Math.abs(most)) || 1;
  const [bottom, top] = [least - margin, most + margin];
  const end = points.at(-1).time;
  const span = Math.max(end - points[0].time, 10_000);
  const depth = (value) => (100 * (top - value)) / (top - bottom);
  const place = (point, value) => `${100 - (100 * (end - point.time)) / span},${depth(value)}`;
  const mark = (value) => {
    const element = h("span.soft", format(value));
    element.style.top = `${depth(value)}%`;
    return element;
  };
  const path = (pick) => points.map((point) => place(point, pick(point)));
  const line = path((point) => point.value);
  return h("div.trend", { title: `the last ${age(span / 1000)}` },
    h("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true },
      h("path.band", { d: `M${[...path(upper), ...path(lower).reverse()].join(" ")}z` }),
      h("path.line", { d: `M${line.join(" ")}` }),
      h("path.tip", { d: `M${line.at(-1)}h0` })),
    format && [mark(most), depth(least) - depth(most) > 20 && mark(least)]);
}
