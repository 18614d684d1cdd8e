// Polls the xApp and fills the page.

import { drawChart } from "./chart.js";
import { AirspaceMap } from "./map.js";
import { STANDINGS } from "./marks.js";
import { $, call, mbps, read, setOptions, setRows, setText } from "./page.js";
import { PolicyCard } from "./policy.js";

const POLL_MS = 200;
const SLOW_POLL_MS = 1000;
const HISTORY = 600;
const LISTED_UAVS = 5;
const LISTED_EVENTS = 60;
const ALWAYS_IN_LEGEND = ["good", "close", "under_floor"];

const map = new AirspaceMap($("map"), select);
const policy = new PolicyCard();
const view = { node: null, stream: null, uavs: [], lost: [], subbands: 1, oruIds: [], samples: [], wantsLogin: false };

/** Runs a step again and again, never two at once, and not while the page is hidden. */
async function repeat(intervalMs, step) {
  try {
    if (!document.hidden) await step();
  } finally {
    setTimeout(() => repeat(intervalMs, step), intervalMs);
  }
}

function showState(id, state, words) {
  $(id).dataset.state = state;
  setText(id, words);
}

function showTrouble(words, stale = Boolean(words)) {
  $("banner").hidden = !words;
  setText("banner", words ?? "");
  document.querySelector("main").classList.toggle("stale", stale);
}

function showOffline(words, trouble) {
  showState("link-xapp", "down", `xApp ${words}`);
  for (const label of ["E2", "Redis", "CSI"]) showState(`link-${label.toLowerCase()}`, "", `${label} unknown`);
  showState("summary", "", "How the UAVs are is not known.");
  showTrouble(trouble, true);
  $("policy-fields").disabled = true;
}

function select(id) {
  map.selected = id || null;
  const uav = [...view.uavs, ...view.lost].find((each) => each.id === id);
  if (uav) map.viewport.reveal(uav.position_m);
  showUav();
}

const inBothUnits = (kbps, se) => `${mbps(kbps)} Mbit/s, SE ${se.toFixed(2)}`;

function stateOf({ standing, why }) {
  return `${STANDINGS[standing].sign} ${STANDINGS[standing].words}${why ? `: ${why}` : ""}`;
}

function showUav() {
  const { selected } = map;
  const uav = view.uavs.find(({ id }) => id === selected);
  const gone = `${selected} ${view.lost.some(({ id }) => id === selected) ? "was lost in mid-air" : "has landed or left"}.`;
  if (document.activeElement !== $("uav")) $("uav").value = uav?.id ?? "";
  [$("details").hidden, $("no-uav").hidden, $("picked").hidden] = [!uav, Boolean(uav), !selected];
  setText("no-uav", selected ? gone : "Pick a UAV here, on the map or from an event, to see how it is served.");
  if (!uav) return setText("picked", gone);
  const measured = uav.measured_se === null ? "none" : inBothUnits(uav.measured_kbps, uav.measured_se);
  setText("picked", `${uav.id} ${stateOf(uav)}${uav.measured_se === null ? "" : `, ${mbps(uav.measured_kbps)} Mbit/s`}`);
  $("d-state").className = uav.standing;
  setText("d-state", stateOf(uav));
  setText("d-measured", measured);
  setText("d-promised", inBothUnits(uav.promised_kbps, uav.promised_se));
  setText("d-floor", inBothUnits(uav.floor_kbps, uav.se_min));
  setText("d-power", uav.power_dbm === null ? "not reported" : `${uav.power_dbm.toFixed(1)} dBm`);
  setText("d-pilot", `${uav.pilot ?? "not reported"}`);
  setText("d-subband", uav.pilot === null ? "not reported" : view.subbands > 1 ? `${uav.subband}` : "the whole carrier");
  setText("d-height", `${uav.position_m[2].toFixed(0)} m`);
  setText("d-orus", uav.orus.map((l) => view.oruIds[l] ?? l).join(", ") || "not reported");
}

function showWorst() {
  const margin = (uav) => uav.measured_se - uav.se_min;
  const sorted = view.uavs.filter((uav) => uav.measured_se !== null).sort((a, b) => margin(a) - margin(b));
  const row = ({ id, standing, measured_kbps: got, floor_kbps: floor }) => ({
    texts: [id, `${STANDINGS[standing].sign} ${mbps(got)} of ${mbps(floor)}`],
    className: standing,
    uav: id,
  });
  setRows("margins", sorted.filter((uav, n) => n < LISTED_UAVS || margin(uav) < 0).map(row));
}

function showLegend() {
  const all = [...view.uavs, ...view.lost];
  const rows = Object.entries(STANDINGS).flatMap(([name, { sign, words }]) => {
    const count = all.filter(({ standing }) => standing === name).length;
    return count || ALWAYS_IN_LEGEND.includes(name) ? [{ texts: ["", `${sign} ${count} ${words}`], className: name }] : [];
  });
  setRows("legend", rows);
}

function showCharts(periodMs) {
  const { samples } = view;
  const measured = samples.filter((s) => s.se !== null);
  drawChart($("chart-se"), measured, (s) => s.se, (s) => s.floor, "its floor");
  drawChart($("chart-share"), measured, (s) => 100 * s.atFloor);
  drawChart($("chart-latency"), samples, (s) => s.loopMs, () => periodMs, "period");
  const last = samples.at(-1);
  setText("min-se", last?.se?.toFixed(2) ?? "–");
  setText("at-floor", last && last.se !== null ? `${Math.floor(100 * last.atFloor)}` : "–");
  setText("latency", last ? last.loopMs.toFixed(0) : "–");
}

function showNode(node) {
  const fresh = node.history.map(([number, time, se, floor, atFloor, loopMs, isNewPolicy]) => ({ number, time, se, floor, atFloor, loopMs, isNewPolicy }));
  view.samples = [...view.samples, ...fresh].slice(-HISTORY);
  const columns = Object.entries(node.uavs ?? { id: [] });
  view.uavs = columns[0][1].map((_, k) => Object.fromEntries(columns.map(([name, values]) => [name, values[k]])));
  view.lost = Object.entries(node.lost).map(([id, position_m]) => ({ id, position_m, standing: "lost" }));
  view.subbands = node.subbands ?? 1;
  map.setUavs([...view.uavs, ...view.lost]);
  map.failedOrus = node.failed_orus;
  map.showSubbands = view.subbands > 1 && $("show-subbands").checked;
  [$("failed-key").hidden, $("subbands-toggle").hidden] = [!node.failed_orus.length, view.subbands < 2];
  setOptions($("uav"), view.uavs.map(({ id }) => id).sort(new Intl.Collator("en", { numeric: true }).compare), "none");
  setText("counts", `${view.uavs.length} UAVs, ${view.oruIds.length} O-RUs${view.subbands > 1 ? `, ${view.subbands} sub-bands` : ""}`);
  showUav();
  showWorst();
  showLegend();
  showCharts(node.period_ms);
}

function showLoop({ node, redis }) {
  const live = Boolean(node) && !node.silent;
  const age = node?.csi_age_s ?? null;
  showState("summary", node?.summary.state ?? "down", node?.summary.text ?? "No node is connected, so no UAV is controlled.");
  showState("link-xapp", "up", "xApp connected");
  showState("link-redis", redis ? "up" : "down", `Redis ${redis ? "up" : "down"}`);
  showState("link-e2", live && node.controlled ? "up" : "down", `E2 ${live ? (node.controlled ? "up" : "uncontrolled") : node ? "silent" : "no node"}`);
  if (!live) showState("link-csi", "", "CSI unused");
  else showState("link-csi", age === null ? "degraded" : "up", `CSI ${age === null ? "from the 3GPP model" : `${age.toFixed(1)} s old`}`);
  if (!live) showTrouble("No E2 node is reporting. Start the emulator, or point a node at this xApp.");
  else showTrouble(node.controlled ? null : `The node does not apply its controls: ${node.refusal ?? "it answers none"}.`, false);
}

async function pollLive() {
  let state;
  try {
    const query = new URLSearchParams({ node: view.node ?? "", after: view.samples.at(-1)?.number ?? 0 });
    const response = await call(`dashboard/live?${query}`);
    $("login").hidden = response.status !== 401 && !view.wantsLogin;
    if (response.status === 401) {
      return showOffline("locked", sessionStorage.getItem("token") ? "That token was not accepted." : null);
    }
    if (response.status === 403) return showOffline("refuses", "With no token, open this page by its address or as localhost.");
    if (!response.ok) throw new Error(response.statusText);
    state = await response.json();
  } catch {
    return showOffline("lost", "The connection to the xApp is lost. This page shows the last that it knew, and keeps trying.");
  }
  const { node } = state;
  showLoop(state);
  setOptions($("node"), state.nodes);
  [$("node").hidden, $("change-token").hidden] = [state.nodes.length < 2, !state.has_tokens];
  if (node && node.stream !== view.stream) {
    Object.assign(view, { node: node.id, stream: node.stream, samples: [], oruIds: [] });
    $("node").value = node.id;
    map.reset();
    loadBuildings();
    return pollNetwork();
  }
  if (node) showNode(node);
  policy.show(state, view.uavs);
}

/** Once for each node, since they do not change. */
async function loadBuildings() {
  const asked = view.node;
  const buildings = (await read("dashboard/buildings", { node: asked })) ?? [];
  if (asked !== view.node) return;
  map.setBuildings(buildings);
  $("buildings-key").hidden = !buildings.length;
}

async function pollNetwork() {
  const asked = view.node;
  const network = asked && (await read("dashboard/network", { node: asked }));
  if (!network || asked !== view.node) return;
  view.oruIds = network.id;
  const range = map.setNetwork(network);
  $("coverage-key").hidden = !range;
  if (range) {
    setText("coverage-low", `at ${network.coverage.height_m.toFixed(0)} m: ${range[0].toFixed(0)}`);
    setText("coverage-high", `${range[1].toFixed(0)} dB`);
  }
}

async function pollEvents() {
  const events = await read("v1/events", { limit: LISTED_EVENTS, ...(view.node && { node_id: view.node }) });
  if (!events) return;
  const row = ({ time, end, lasts, text, kind, uav_id: uav }) => ({
    texts: [time.slice(11, 19), end && kind !== "weak_ahead" ? `${text}, ${((new Date(end) - new Date(time)) / 1000).toFixed(1)} s` : text],
    className: lasts ? (kind in STANDINGS ? kind : "close") : "muted",
    uav,
  });
  $("no-events").hidden = events.length > 0;
  setRows("events", events.map(row));
}

function onRow(event) {
  const uav = event.target.closest("[data-uav]")?.dataset.uav;
  if (!uav || (event.type === "keydown" && event.key !== "Enter")) return;
  select(uav);
  $("map").scrollIntoView({ block: "nearest" });
}

// A row may hold another UAV by the time that the button is released.
for (const id of ["margins", "events"]) for (const name of ["mousedown", "keydown"]) $(id).addEventListener(name, onRow);
$("change-token").addEventListener("click", () => (view.wantsLogin = !view.wantsLogin));
$("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.replace(/[^!-~]/g, ""));
  [$("token").value, view.wantsLogin] = ["", false];
});
$("uav").addEventListener("change", () => select($("uav").value));
$("node").addEventListener("change", () => (view.node = $("node").value));
$("show-coverage").addEventListener("change", () => (map.showCoverage = $("show-coverage").checked));
for (const [id, factor] of [["zoom-in", 2], ["zoom-out", 0.5], ["zoom-fit", 0]]) {
  $(id).addEventListener("click", () => {
    map.viewport.zoomBy(factor);
    select(map.selected);
  });
}
$("map").addEventListener("keydown", (event) => {
  const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
  if (event.key === "Escape") select(null);
  if ("+-".includes(event.key)) map.viewport.zoomBy(event.key === "+" ? 2 : 0.5);
  if (!step || !view.uavs.length) return;
  event.preventDefault();
  const place = view.uavs.findIndex(({ id }) => id === map.selected);
  select(view.uavs.at((place + step) % view.uavs.length).id);
});

repeat(POLL_MS, pollLive);
repeat(SLOW_POLL_MS, () => policy.poll());
repeat(SLOW_POLL_MS, pollEvents);
repeat(3 * SLOW_POLL_MS, pollNetwork);
