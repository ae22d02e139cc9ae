// A card for each monitor. It goes by the shape of the series, so a new type needs nothing here.

const ROWS_SHOWN = 10;
const OWN_LABELS = new Set(["monitor", "window", "item", "result", "q", "order"]);
const NOTABLE_RESULTS = { hit: "hits", repeat: "repeats", duplicate: "duplicates" };
const VERDICTS = {
  sketchd_reconcile_equal: ["differs", "equal"],
  sketchd_sequence_complete: ["incomplete", "complete"],
};

const familyName = (series) => series.name.replace(/^sketchd_(bloom_|reconcile_|sequence_)?/, "")
  .replace(/_(total|ratio)$/, "").replaceAll("_", " ");

const groupName = (labels) => Object.entries(labels)
  .filter(([name]) => !OWN_LABELS.has(name)).map(([, value]) => value || "(none)").join(" · ");

const formatOf = (series) => (series.name.endsWith("_ratio") ? percent : number);
const perSecond = (rate) => `${number(rate ?? null)}/s`;

function reading(series) {
  const points = pointsOf(series);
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

function detailTables({ window, group, ...facts }) {
  const cell = (value) => (typeof value === "number" ? number(value)
    : Array.isArray(value) ? value.map((each) => +each.toPrecision(7)).join(", ") : value);
  const flat = ({ time, fields, ...rest }) =>
    [...(fields ? [["time", clockTime(time)], ...Object.entries(fields)] : []), ...Object.entries(rest)];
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

class Card {
  #chosen = {};
  #expanded = false;
  #offered = "";

  constructor() {
    this.element = h("article.card",
      h("header",
        (this.name = h("h2")), (this.kind = h("span.kind.soft")),
        (this.controls = h("div.controls")), (this.description = h("p.soft"))),
      (this.body = h("div.body")), (this.guarantee = h("p.guarantee.soft")));
  }

  /** `health` has the series that describe this monitor. */
  show(monitor = this.monitor, health = this.health) {
    Object.assign(this, { monitor, health });
    this.element.dataset.monitor = monitor.name;
    for (const part of ["name", "description", "guarantee"]) refill(this[part], monitor[part]);
    refill(this.kind, monitor.type);
    const ranked = monitor.series.filter((series) => "item" in series.labels);
    const coverages = health.filter((series) => series.name === "sketchd_window_coverage_ratio");
    const windowed = [...monitor.series.map((series) => series.labels), ...monitor.details];
    this.#offer({
      window: unique([...windowed, ...coverages.map((each) => each.labels)].flatMap((each) => each.window ?? [])),
      group: unique([...ranked.map((series) => series.labels), ...monitor.details.map((each) => each.group ?? {})]
        .map(groupName).filter(Boolean)),
    });
    const coverage = coverages.find((series) => series.labels.window === this.#chosen.window);
    const overflowing = health.some((each) => each.name === "sketchd_groups_overflowing" && each.value);
    const content = monitor.ready ? this.#content().flat(Infinity).filter(Boolean) : [];
    refill(this.body,
      content.length ? content : h("p.empty", monitor.ready ? "Nothing in this window" : "Catching up…"),
      coverage?.value < 0.9 && h("p.soft.warn", `${percent(coverage.value)} of the window has been read`),
      overflowing && h("p.soft.warn", "Groups past max_groups are in __other__"));
  }

  /** The controls are rebuilt only when the choices change, so that they keep the focus. */
  #offer(choices) {
    const chosen = this.#chosen;
    for (const [name, options] of Object.entries(choices)) {
      if (!options.includes(chosen[name])) chosen[name] = options[0];
    }
    const choose = (name, option) => {
      chosen[name] = option;
      getSelection().removeAllRanges();
      this.show();
    };
    if (this.#offered !== JSON.stringify(choices)) {
      this.#offered = JSON.stringify(choices);
      const { window: windows, group: groups } = choices;
      fill(this.controls,
        groups.length > 0 && h("select",
          { "aria-label": "Group", change: ({ target }) => choose("group", groups[target.selectedIndex]) },
          groups.map((group) => h("option", group === chosen.group ? { selected: "" } : {}, group))),
        windows.length > 0 && h("div.tabs", { role: "group", "aria-label": "Window" },
          windows.map((each) => h("button", { value: each, click: () => choose("window", each) }, each))));
    }
    for (const tab of this.controls.querySelectorAll("button")) {
      tab.setAttribute("aria-pressed", tab.value === chosen.window);
    }
  }

  #content() {
    const { window, group = "" } = this.#chosen;
    const inWindow = (each) => [undefined, window].includes(each.window);
    const series = this.monitor.series.filter((each) => inWindow(each.labels));
    const details = this.monitor.details
      .filter((each) => inWindow(each) && ["", group].includes(groupName(each.group ?? {})));
    const ranked = series.filter(({ labels }) => "item" in labels && groupName(labels) === group);
    const rest = series.filter(({ labels }) => !("item" in labels));
    const splits = rest.some(({ labels }) => labels.result in NOTABLE_RESULTS);
    return [
      ranked.length > 0 && this.#ranks(ranked),
      rest.length > 0 && (splits ? this.#shares(rest) : this.#values(rest)),
      details.map(detailTables),
    ];
  }

  #ranks(ranked) {
    const full = Math.max(...ranked.map((series) => series.upper ?? series.value));
    return this.#few("div.ranks", ranked, (series) => h("div.rank",
      h("span.label", { title: visible(series.labels.item) }, series.labels.item || "(empty)"),
      h("span", h("span.soft", bounds(series)), h("b", number(series.value))),
      bar(series, full)));
  }

  #shares(everySeries) {
    const results = everySeries.filter(({ labels }) => "result" in labels);
    const facts = everySeries.filter(({ labels }) => !("result" in labels));
    const groups = [...Map.groupBy(results, ({ labels }) => groupName(labels))].filter(([name]) => name);
    return [
      figure(share(results)),
      groups.length > 0 && this.#few("div.rows", groups, ([name, own]) => row(name, { ...share(own), note: "" })),
      facts.length > 0 && h("p.soft", facts.map((each) => `${familyName(each)} ${reading(each).text}`).join(" · ")),
    ];
  }

  #values(everySeries) {
    // Beside windows, a running total is a footnote.
    const windowed = everySeries.some(({ labels }) => "window" in labels);
    const totals = everySeries.filter((series) => windowed && isCounter(series));
    const shown = everySeries.filter((series) => !(windowed && isCounter(series)));
    const families = unique(shown.map((series) => series.name));
    const label = (series) => [
      groupName(series.labels),
      families.length > 1 && familyName(series),
      series.labels.q && `p${+(100 * series.labels.q).toPrecision(10)}`,
    ].filter(Boolean).join(" · ");
    if (families.length === 1 && !shown[0].labels.q) shown.sort((a, b) => b.value - a.value);
    return [
      shown.length === 1 && !label(shown[0])
        ? figure(reading(shown[0]))
        : this.#few("div.rows", shown, (series) => row(label(series), reading(series))),
      totals.length > 0 && h("p.soft", `${number(sum(totals.map((series) => series.value)))} in all`),
    ];
  }

  #few(selector, entries, draw) {
    const toggle = () => {
      this.#expanded = !this.#expanded;
      this.show();
    };
    return [
      h(selector, (this.#expanded ? entries : entries.slice(0, ROWS_SHOWN)).map(draw)),
      entries.length > ROWS_SHOWN &&
        h("button.more", { click: toggle }, this.#expanded ? "Show fewer" : `Show all ${entries.length}`),
    ];
  }
}
