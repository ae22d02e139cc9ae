// A card for each monitor. It goes by the shape of the series, so a new type needs nothing here.

const ROWS_SHOWN = 10;

class Card {
  #chosen = {};
  #expanded = false;
  #offered = "";
  total = new Question();
  steps = new Question();

  constructor() {
    this.element = h("article.card",
      h("header",
        (this.name = h("h2")), (this.kind = h("span.kind.soft")),
        (this.controls = h("div.controls")), (this.description = h("p.soft"))),
      (this.body = h("div.body")), (this.guarantee = h("p.guarantee.soft")));
  }

  /** `health` has the series that describe this monitor. With no `range`, its windows are shown. */
  show(monitor = this.monitor, health = this.health, range = this.range) {
    Object.assign(this, { monitor, health, range });
    this.element.dataset.monitor = monitor.name;
    for (const part of ["name", "description", "guarantee"]) refill(this[part], monitor[part]);
    refill(this.kind, monitor.type);
    this.guarantee.hidden = Boolean(range); // it is of the windows, whose edges are not the range's
    const coverages = health.filter((series) => series.name === "sketchd_window_coverage_ratio");
    const windowed = [...[...monitor.series, ...coverages].map(({ labels }) => labels), ...monitor.details];
    const windows = unique(windowed.flatMap((each) => each.window ?? []));
    if (!windows.includes(this.#chosen.window)) this.#chosen.window = windows[0];
    const { window } = this.#chosen;
    const inWindow = (each) => [undefined, window].includes(each.window);
    const live = {
      ready: monitor.ready,
      series: monitor.series.filter((each) => inWindow(each.labels)),
      details: monitor.details.filter(inWindow),
      coverage: coverages.find(({ labels }) => labels.window === window)?.value,
    };
    this.#poseQuestions(range ?? window);
    const shown = range ? this.total.answer : live;
    const { series = [], details = [] } = shown ?? {};
    this.#offer({
      window: range ? [] : windows,
      group: unique([...series.filter(isBar).map(groupOf), ...details.map((each) => groupName(each.group ?? {}))])
        .filter(Boolean),
    });
    refill(this.body, range ? this.#past(shown) : this.#live(shown));
  }

  #poseQuestions(range) {
    const { name, type, ready, past = {} } = this.monitor;
    const stretch = ready && past.now ? stretchOf(range, past.now) : null;
    const subject = JSON.stringify([range, type, past.levels, past.timezone]);
    const every = stretch && (stretch.end - stretch.start) / 100;
    this.total.pose(subject, name, this.range && stretch?.parameters, every);
    const source = this.range ? this.total.answer?.series : this.monitor.series.filter(({ labels }) => labels.window === range);
    const charted = (source ?? []).filter((series) => !isBar(series)).length;
    const steps = stretch && charted ? stepsOver(stretch, past, charted) : null;
    this.steps.pose(subject, name, steps, steps && Math.min(lengthOf(steps.step), 5 * every));
  }

  #live(shown) {
    if (!shown.ready) return h("p.empty", "Catching up…");
    const overflowing = this.health.some((each) => each.name === "sketchd_groups_overflowing" && each.value);
    return [
      this.#content(shown, "Nothing in this window"),
      shown.coverage < 0.9 && h("p.soft.warn", `${percent(shown.coverage)} of the window has been read`),
      overflowing && h("p.soft.warn", "Groups past max_groups are in __other__"),
    ];
  }

  #past(answer) {
    const { ready, past = {} } = this.monitor;
    if (past.why_not) return h("p.empty", sentence(past.why_not));
    if (!ready || answer?.ready === false) return h("p.empty", "Catching up…");
    if (!answer) return h("p.empty", past.now ? "Asking…" : "No record has been read yet");
    if (answer.error) return h("p.empty.warn", sentence(answer.error));
    const reach = past.levels.at(-1)?.reach;
    const advice = answer.from < past.now - reach && ` It keeps ${age(reach / 1000)}: raise its history to keep more.`;
    // Rounded down, so that a range with a part missing never reads as 100%.
    const covered = `${percent(Math.min(answer.coverage, 0.99))} of this range is covered`;
    const caveat = answer.series.length ? ", and the figures are of that part." : ".";
    const isWhole = answer.coverage >= 0.999;
    return [
      this.#content(answer, answer.coverage ? "Nothing in this range" : "Nothing is known of this range"),
      h("p.soft.coverage", stretchText(answer), isWhole && " · fully covered"),
      !isWhole && h("p.soft.warn", covered, caveat, advice),
    ];
  }

  /** The controls are rebuilt only when the choices change, so that they keep the focus. */
  #offer(choices) {
    const chosen = this.#chosen;
    if (choices.group.length && !choices.group.includes(chosen.group)) chosen.group = choices.group[0];
    const choose = (name, option) => {
      chosen[name] = option;
      getSelection().removeAllRanges();
      this.show();
      askTimelines();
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

  #content({ series, details }, otherwise) {
    const isChosen = (group) => ["", this.#chosen.group].includes(group);
    const bars = series.filter((each) => isBar(each) && isChosen(groupOf(each)));
    const rest = series.filter((each) => !isBar(each));
    const splits = rest.some(({ labels }) => labels.result in NOTABLE_RESULTS);
    const described = details.filter((each) => isChosen(groupName(each.group ?? {})));
    const content = [
      bars.some(isRanked) && this.#ranks(bars.filter(isRanked), bars.find(isFloor)),
      bars.some(isHistogram) && histogram(bars.filter(isHistogram)),
      rest.length > 0 && (splits ? this.#shares(rest) : this.#values(rest)),
      bars.some(isFunnel) ? funnel(bars, described[0]?.steps) : described.map(detailTables),
    ].flat(Infinity).filter(Boolean);
    return content.length ? content : h("p.empty", otherwise);
  }

  #ranks(ranked, floor) {
    const full = Math.max(...ranked.map((series) => series.upper ?? series.value));
    const marked = ranked.some((series) => isUnsure(series, floor));
    return [
      this.#few("div.ranks", ranked, (series) => rankRow(series, full, floor)),
      (marked || floor?.value > 0) && h("p.soft",
        marked && "≈ may not belong here: ", `${marked ? "an" : "An"} unlisted item may have up to ${number(floor.value)}`),
    ];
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
    const steps = this.steps.answer?.steps ?? [];
    const pointsFor = steps.length ? pointsInSteps(steps) : this.range ? () => [] : pointsOf;
    const read = (series) => reading(series, pointsFor(series));
    const families = unique(shown.map((series) => series.name));
    const label = (series) => [
      groupName(series.labels),
      families.length > 1 && familyName(series),
      series.labels.q && `p${+(100 * series.labels.q).toPrecision(10)}`,
    ].filter(Boolean).join(" · ");
    if (families.length === 1 && !shown[0].labels.q) shown.sort((a, b) => b.value - a.value);
    return [
      shown.length === 1 && !label(shown[0])
        ? figure(read(shown[0]))
        : this.#few("div.rows", shown, (series) => row(label(series), read(series))),
      steps.length > 0 && axis(steps),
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
