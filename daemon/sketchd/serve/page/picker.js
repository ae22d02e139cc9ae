// The range picker. Its choice is in the address, so that it can be shared and survives a reload.

const WALL_TIME = /^[1-9]\d{3}-\d\d-\d\dT\d\d:\d\d$/;
const isWallTime = (text) => WALL_TIME.test(text) && Date.parse(`${text}Z`) >= 0;

/** Sets the controls from the address, and returns its range: null for the live view. */
function readPicker() {
  const { range, from, to = "" } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const isCustom = isWallTime(from) && (!to || isWallTime(to));
  const isListed = range !== "custom" && [...byId("range").options].some(({ value }) => value === range);
  byId("range").value = isCustom ? "custom" : isListed ? range : "";
  byId("custom").hidden = !isCustom;
  if (isCustom) [byId("from").value, byId("to").value] = [from, to];
  return isCustom ? { from, to } : byId("range").value || null;
}

/** `now` gives the daemon's time, from which a custom range starts out as today. */
function watchPicker(now) {
  const go = (parameters) => (location.hash = String(new URLSearchParams(parameters)).replaceAll("%3A", ":"));
  const [from, to] = [byId("from"), byId("to")];
  const goToCustom = () => go({ from: from.value, ...(to.value && { to: to.value }) });
  byId("range").addEventListener("change", ({ target: { value } }) => {
    if (value !== "custom") return go(value ? { range: value } : {});
    if (!isWallTime(from.value)) from.value = wallText(periodStart("day", wallOf(now()))).slice(0, 16);
    if (!byId("custom").checkValidity()) to.value = "";
    goToCustom();
  });
  byId("custom").addEventListener("input", () =>
    to.setCustomValidity(to.value && to.value <= from.value ? "The end must be after the start." : ""));
  byId("custom").addEventListener("submit", (event) => {
    event.preventDefault();
    goToCustom();
  });
}
