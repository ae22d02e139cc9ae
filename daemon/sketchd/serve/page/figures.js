// The figures, bars and tables that cards are made of.

const OWN_LABELS = new Set(["monitor", "window", "item", "result", "q", "order", "le"]);
const NOTABLE_RESULTS = { hit: "hits", repeat: "repeats", duplicate: "duplicates" };
const VERDICTS = {
  sketchd_reconcile_equal: ["differs", "equal"],
  sketchd_sequence_complete: ["incomplete", "complete"],
};

const familyName = (series) => series.name.replace(/^sketchd_(bloom_|reconcile_|sequence_)?/, "")
  .replace(/_(total|ratio)$/, "").replaceAll("_", " ");

const isRanked = (series) => "item" in series.labels;
const isFloor = (series) => series.name === "sketchd_top_floor";
const isFunnel = (series) => series.name === "sketchd_funnel";
const isHistogram = (series) => series.name.startsWith("sketchd_histogram_");
/** Those that are drawn as bars, one group at a time and with no trend. */
const isBar = (series) => [isRanked, isFloor, isFunnel, isHistogram].some((is) => is(series));

const groupName = (labels) => Object.entries(labels)
  .filter(([name]) => !OWN_LABELS.has(name)).map(([, value]) => value || "(none)").join(" · ");

/** Only a funnel has its own `step`: another monitor may group by a field of that name. */
function groupOf(series) {
  const { step, ...rest } = series.labels;
  return groupName(isFunnel(series) ? rest : series.labels);
}

const formatOf = (series) => (series.name.endsWith("_ratio") ? percent : number);
const perSecond = (rate) => `${number(rate ?? null)}/s`;

function reading(series, points = pointsOf(series)) {
  if (isCounter(series)) {
    const note = `${number(series.value)} in all`;
    return { text: perSecond(points.at(-1)?.value), note, points, format: perSecond };
  }
  if (series.name in VERDICTS) {
    return { text: VERDICTS[series.name][series.value], tone: series.value ? "good" : "bad", points };
  }
  const format = formatOf(series);
  return { text: format(series.value), note: bounds(series, format), points, format };
}

function figure({ text, note, points, format, tone = "" }) {
  return [h("div.figure", h(`strong.${tone}`, text), h("span.soft", note)), trend(points, format)];
}

function row(label, { text, note, points, tone = "" }) {
  return h("div.row", h("span.label", label), trend(points),
    h("span.value", h(`b.${tone}`, text), h("span.soft", note)));
}

/** For counters that split by result: the share of the notable one. */
function share(results) {
  const notable = results.filter((series) => series.labels.result in NOTABLE_RESULTS);
  const parts = new Map(pointsOfAll(notable).map(({ time, value }) => [time, value]));
  const points = pointsOfAll(results).map(({ time, value }) => ({ time, value: parts.get(time) / value }));
  const [part, whole] = [notable, results].map((each) => sum(each.map((series) => series.value)));
  const latest = points.at(-1)?.value;
  const [shown, when] = Number.isFinite(latest) ? [latest, "now"] : [part / whole, "so far"];
  const what = `${NOTABLE_RESULTS[notable[0].labels.result]} ${when}`;
  const note = `${what}; ${number(part)} of ${number(whole)} in all`;
  return { text: percent(shown), note, points, format: percent };
}

function barRow(label, note, text, series, full, tone = "") {
  return h(`div.rank.${tone}`,
    h("span.label", { title: visible(label) }, label),
    h("span", h("span.soft", note), h("b", text)),
    bar(series, full));
}

/** Whether an item that is not listed may have as much. */
const isUnsure = (series, floor) => floor !== undefined && (series.lower ?? series.value) <= (floor.value ?? Infinity);

function rankRow(series, full, floor) {
  const sign = series.name === "sketchd_top_rise" && series.value > 0 ? "+" : "";
  const tone = isUnsure(series, floor) ? "unsure" : "";
  return barRow(series.labels.item || "(empty)", bounds(series), sign + number(series.value), series, full, tone);
}

/** The last step's conversion has bounds of its own, which are tighter than its counts would give. */
function funnel(steps, conversions = []) {
  const [entered, full] = [steps[0].value, steps[0].upper ?? steps[0].value];
  const note = [`${steps[0].labels.step} to ${steps.at(-1).labels.step}`, bounds(conversions.at(-1) ?? {}, percent)];
  return [
    h("div.figure", h("strong", percent(steps.at(-1).value / entered)), h("span.soft", note.filter(Boolean).join(" · "))),
    h("div.ranks.funnel", steps.map((series, at) => barRow(
      series.labels.step + (at && entered ? ` · ${percent(series.value / entered)}` : ""),
      bounds(series), number(series.value), series, full))),
  ];
}

/** Prometheus's buckets each include those below. These do not. */
function histogram(everySeries) {
  const total = (part) => everySeries.find(({ name }) => name === `sketchd_histogram_${part}`)?.value;
  const count = total("count");
  const buckets = everySeries.filter(({ labels }) => "le" in labels).map(({ labels, value }, at, all) => ({
    label: labels.le === "+Inf" ? `> ${all[at - 1]?.labels.le}` : `≤ ${labels.le}`,
    value: value - (all[at - 1]?.value ?? 0),
  }));
  const full = Math.max(...buckets.map(({ value }) => value));
  return [
    h("div.ranks", buckets.map((each) => barRow(each.label, percent(each.value / count), number(each.value), each, full))),
    h("p.soft", `${number(count)} in all · mean ${number(total("sum") / count)}`),
  ];
}

function detailTables({ window, group, ...facts }) {
  const cell = (value) => (typeof value === "number" ? number(value)
    : Array.isArray(value) ? value.map((each) => +each.toPrecision(7)).join(", ") : value);
  const flat = ({ time, fields, ...rest }) =>
    [...(fields ? [["time", moment(time, latest.time)], ...Object.entries(fields)] : []), ...Object.entries(rest)];
  const entries = Object.entries(facts);
  const lists = entries.filter(([, value]) => Array.isArray(value) && value.length);
  const plain = entries.filter(([, value]) => value !== null && typeof value !== "object");
  const words = (name) => name.replaceAll("_", " ");
  return [
    plain.length > 0 && h("p.soft.label", plain.map(([name, value]) => `${words(name)} ${cell(value)}`).join(" · ")),
    lists.map(([name, list]) => table(
      flat(list[0]).map(([heading]) => heading),
      list.map((each) => flat(each).map(([, value]) => cell(value))),
      name !== "records" && words(name))),
  ];
}
