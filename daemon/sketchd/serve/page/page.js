// Polling the API, and the parts of the page that describe sketchd itself.

const POLL_MS = 2000;
const TIMEOUT_MS = 30_000;
const REJECTIONS_SHOWN = 8;
const WARNINGS = [
  ["sketchd_config_last_reload_successful", (value) => !value,
    "The edited configuration was refused, and the previous one still runs. The log says why."],
  ["sketchd_config_restart_needed", (value) => value,
    "An edited setting takes effect only after a restart."],
  ["sketchd_view_shards", (value, { state }) => value && state !== "current",
    "Not every shard is current, so values may be old or withheld. Check the other replicas."],
  ["sketchd_offsets_lost_total", (value) => value,
    "Some records were removed from Kafka before they were read."],
];

let cards = new Map();
let latest = { time: Date.now(), monitors: [], health: [] };
let range = readPicker();
let asking = false;
let paused = false;
let wake = () => {};

function get(path) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  return fetch(path, { headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
}

function showStatus(text, tone, problems = []) {
  byId("status").className = `pill ${tone}`;
  if (byId("status").textContent !== text) fill(byId("status"), text);
  refill(byId("problems"), problems.map((problem) => h("li", problem)));
  document.body.classList.toggle("stale", tone === "bad");
}

function showHealth({ time, health }) {
  const named = (name) => health.filter((series) => series.name === `sketchd_${name}`);
  const total = (name, format = number) =>
    (named(name).length ? format(sum(named(name).map((series) => series.value))) : "–");
  const tile = (label, text, note, points) => h("div.card.tile", h("span.soft", label),
    h("div.figure", h("strong", text), points && trend(points)), h("span.soft", note));
  const count = (name, noun) => `${named(name).length} ${noun}${named(name).length === 1 ? "" : "s"}`;
  const rates = pointsOfAll(named("records_total"));
  const filtered = named("records_filtered_total").length ? `, ${total("records_filtered_total")} filtered` : "";
  const saved = named("checkpoint_last_success_timestamp_seconds")[0]?.value;
  const shards = named("view_shards").filter((series) => series.value);
  const reasons = unique(named("records_rejected_total").map((series) => series.labels.reason));
  refill(byId("health"),
    tile("Records", perSecond(rates.at(-1)?.value), `${total("records_total")} in all${filtered}`, rates),
    tile("Lag", total("consumer_lag_records"), `in ${count("consumer_lag_records", "partition")}`,
      pointsOfAll(named("consumer_lag_records"))),
    tile("Rejected", reasons.length ? total("records_rejected_total") : "0",
      reasons.join(", ").replaceAll("_", " ") || "records"),
    tile("Checkpoint", saved ? age(time / 1000 - saved) : "–", saved ? "ago" : "none yet"),
    tile("State", total("state_bytes", bytes), `in ${count("monitor_info", "monitor")}`),
    shards.length > 0 && tile("Shards", total("view_shards"),
      shards.map(({ value, labels }) => `${value} ${labels.state}`).join(", ")));
}

function showMonitors({ monitors, health }) {
  const before = cards;
  cards = new Map(monitors.map(({ name }) => [name, before.get(name) ?? new Card()]));
  if (String([...before.keys()]) !== String([...cards.keys()])) {
    fill(byId("monitors"), [...cards.values()].map((card) => card.element));
  }
  const about = Map.groupBy(health, (series) => series.labels.monitor);
  for (const monitor of monitors) cards.get(monitor.name).show(monitor, about.get(monitor.name) ?? [], range);
  search();
}

function search() {
  const wanted = byId("search").value.trim().toLowerCase();
  for (const { element, monitor } of cards.values()) {
    element.hidden = !`${monitor.name} ${monitor.type} ${monitor.description}`.toLowerCase().includes(wanted);
  }
  askTimelines();
}

function isInView({ element }) {
  const { top, bottom, height } = element.getBoundingClientRect();
  return height > 0 && bottom > 0 && top < innerHeight;
}

/** One question at a time, and only for the cards in view. A pause holds the answers that it has. */
async function askTimelines() {
  if (asking) return;
  asking = true;
  const isWanted = (question) => question.isDue && !(paused && question.answer);
  try {
    while (!document.hidden && !document.body.classList.contains("stale")) {
      const open = [...cards.values()].filter(isInView)
        .flatMap((card) => [card.total, card.steps].filter(isWanted).map((question) => [card, question]));
      if (!open.length) break;
      const [card, question] = open.find(([, each]) => !each.answer) ?? open[0];
      await question.ask();
      card.show();
    }
  } finally {
    asking = false;
  }
}

function showRejections({ rejections }) {
  byId("rejections").hidden = !rejections.length;
  refill(byId("rejections"), h("h2", "Latest rejections"), table(
    ["time", "reason", "cause", "topic", "partition", "offset"],
    rejections.slice(-REJECTIONS_SHOWN).reverse().map((each) =>
      [moment(each.time, latest.time), each.reason, each.cause, each.topic, each.partition, each.offset])));
}

async function refresh() {
  let answer, snapshot, hindrances;
  try {
    const [monitors, ready] = await Promise.all([get("api/v1/monitors"), get("readyz")]);
    answer = monitors;
    snapshot = answer.ok && (await answer.json());
    hindrances = ready.ok ? [] : (await ready.text()).trim().split("\n");
  } catch {
    return showStatus("No answer", "bad", ["sketchd does not answer. These are the last values seen."]);
  }
  if (paused) return;
  byId("login").hidden = answer.status !== 401;
  if (answer.status === 401) {
    return showStatus("Locked", "bad", sessionStorage.getItem("token") ? ["The token was refused."] : []);
  }
  if (!snapshot) return showStatus("No answer", "bad", [`sketchd answered HTTP ${answer.status}.`]);
  const { time, monitors, health } = (latest = snapshot);
  useZone(monitors.find(({ past }) => past?.timezone)?.past.timezone);
  for (const element of document.querySelectorAll(".zone")) refill(element, zoneName());
  const charted = monitors.flatMap(({ series }) => series).filter((series) => !isBar(series));
  remember(time, [...charted, ...health]);
  const warnings = WARNINGS.filter(([name, applies]) =>
    health.some((series) => series.name === name && applies(series.value, series.labels)));
  const [text, tone] = hindrances.length ? ["Not ready", "warn"] : ["Live", "good"];
  showStatus(text, tone, [...hindrances, ...warnings.map((warning) => warning.at(-1))]);
  showHealth(snapshot);
  showMonitors(snapshot);
  showRejections(snapshot);
}

async function poll() {
  const started = performance.now();
  try {
    if (!paused && !document.hidden) await refresh();
  } finally {
    // A large configuration is asked less often, so that an open page costs it little.
    const timer = setTimeout(() => wake(), Math.max(POLL_MS, 5 * (performance.now() - started)));
    wake = () => {
      wake = () => {};
      clearTimeout(timer);
      poll();
    };
  }
}

byId("search").addEventListener("input", search);
byId("pause").addEventListener("click", ({ target }) => {
  paused = !paused;
  target.setAttribute("aria-pressed", paused);
  if (paused) showStatus("Paused", "soft");
  wake();
});
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  event.target.reset();
  wake();
});
document.addEventListener("visibilitychange", () => wake());
document.addEventListener("scroll", askTimelines);
addEventListener("hashchange", () => {
  range = readPicker();
  getSelection().removeAllRanges();
  showMonitors(latest);
});
watchPicker(() => latest.time);
poll();
