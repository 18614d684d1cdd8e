// Polls the xApp and fills the page. What users named, such as ids, is only ever set as text.

import { drawChart } from "./chart.js";
import { AirspaceMap, standing } from "./map.js";

const POLL_MS = 200;
const SLOW_POLL_MS = 1000;
const HISTORY = 600;
const STANDINGS = { good: "● above the floor", close: "◆ close to the floor", under: "✕ under the floor" };
const REASONS = {
  OTHER_REASON: "it is not being delivered",
  SCOPE_NOT_APPLICABLE: "no node has applied it yet",
  STATEMENT_NOT_APPLICABLE: "another policy overrides it",
};

const $ = (id) => document.getElementById(id);
const map = new AirspaceMap($("map"), select);
const view = { node: null, stream: null, uavs: [], oruIds: [], samples: [], policyType: null, formIsSet: false };

function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

function call(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }) };
  return fetch(path, { ...options, headers, signal: AbortSignal.timeout(2500) });
}

/** Runs a step again and again, never two at once, and not while the page is hidden. */
async function repeat(intervalMs, step) {
  try {
    if (!document.hidden) await step();
  } finally {
    setTimeout(() => repeat(intervalMs, step), intervalMs);
  }
}

function showLink(name, label, state, words) {
  $(`link-${name}`).dataset.state = state;
  setText(`link-${name}`, `${label} ${words}`);
}

function showTrouble(words) {
  $("banner").hidden = !words;
  setText("banner", words ?? "");
  document.querySelector("main").classList.toggle("stale", Boolean(words));
}

function showOffline(words, trouble) {
  showLink("xapp", "xApp", "down", words);
  for (const [name, label] of [["e2", "E2"], ["redis", "Redis"], ["csi", "CSI"]]) showLink(name, label, "", "unknown");
  showTrouble(trouble);
  $("policy-fields").disabled = true;
}

/** Changes a list's options only when they differ, and not while someone is choosing from it. */
function setOptions(list, values, blank) {
  const wanted = blank ? ["", ...values] : values;
  const same = wanted.length === list.length && wanted.every((value, n) => list.options[n].value === value);
  if (same || (document.activeElement === list && list.length > 1)) return;
  list.replaceChildren(...wanted.map((value) => new Option(value || blank, value)));
}

function select(id) {
  map.selected = id || null;
  showUav();
}

function showUav() {
  const uav = view.uavs.find(({ id }) => id === map.selected);
  if (document.activeElement !== $("uav")) $("uav").value = uav?.id ?? "";
  [$("details").hidden, $("no-uav").hidden] = [!uav, Boolean(uav)];
  if (!uav) return;
  $("d-state").className = standing(uav);
  setText("d-state", STANDINGS[standing(uav)] + (uav.admitted ? "" : ", not admitted"));
  setText("d-measured", `${uav.measured_se.toFixed(2)} bit/s/Hz`);
  setText("d-promised", `${uav.promised_se.toFixed(2)} bit/s/Hz`);
  setText("d-floor", `${uav.se_min.toFixed(2)} bit/s/Hz`);
  setText("d-power", `${uav.power_dbm.toFixed(1)} dBm`);
  setText("d-pilot", `${uav.pilot}`);
  setText("d-height", `${uav.position_m[2].toFixed(0)} m`);
  setText("d-orus", uav.orus.map((l) => view.oruIds[l] ?? l).join(", "));
}

function showCharts(periodMs) {
  const { samples } = view;
  drawChart($("chart-se"), samples, (s) => s.minSe, (s) => s.floor, "floor");
  drawChart($("chart-share"), samples, (s) => 100 * s.atFloor);
  drawChart($("chart-latency"), samples, (s) => s.loopMs, () => periodMs, "period");
  const last = samples.at(-1);
  setText("min-se", last ? last.minSe.toFixed(2) : "–");
  setText("at-floor", last ? `${Math.floor(100 * last.atFloor)}` : "–");
  setText("latency", last ? last.loopMs.toFixed(0) : "–");
}

function showNode(node) {
  const fresh = node.history.map(([number, time, minSe, floor, atFloor, loopMs]) => ({ number, time, minSe, floor, atFloor, loopMs }));
  view.samples = [...view.samples, ...fresh].slice(-HISTORY);
  const columns = Object.entries(node.uavs ?? { id: [] });
  view.uavs = columns[0][1].map((_, k) => Object.fromEntries(columns.map(([name, values]) => [name, values[k]])));
  map.setUavs(view.uavs);
  setOptions($("uav"), view.uavs.map(({ id }) => id).sort(new Intl.Collator("en", { numeric: true }).compare), "none");
  setText("counts", `${view.uavs.length} UAVs, ${view.oruIds.length} O-RUs`);
  setText("in-force", node.scheme ? `in force: ${node.scheme}, ${node.combining} combining` : "");
  if (!view.formIsSet && view.uavs.length) {
    [$("scheme").value, $("floor").value, view.formIsSet] = [node.scheme, view.uavs[0].se_min, true];
  }
  showUav();
  showCharts(node.period_ms);
}

async function pollLive() {
  let state;
  try {
    const query = new URLSearchParams({ node: view.node ?? "", after: view.samples.at(-1)?.number ?? 0 });
    const response = await call(`dashboard/live?${query}`);
    $("login").hidden = response.status !== 401;
    if (response.status === 401) {
      return showOffline("locked", sessionStorage.getItem("token") ? "That token was not accepted." : null);
    }
    if (!response.ok) throw new Error(response.statusText);
    state = await response.json();
  } catch {
    return showOffline("lost", "The connection to the xApp is lost. This page shows the last that it knew, and keeps trying.");
  }
  const { node } = state;
  const live = Boolean(node) && !node.silent;
  const age = node?.csi_age_s ?? null;
  view.policyType = state.policy_type;
  showLink("xapp", "xApp", "up", "connected");
  showLink("redis", "Redis", state.redis ? "up" : "down", state.redis ? "up" : "down");
  showLink("e2", "E2", live ? "up" : "down", live ? "up" : node ? "silent" : "no node");
  if (!live) showLink("csi", "CSI", "", "unused");
  else showLink("csi", "CSI", age === null ? "degraded" : "up", age === null ? "from the 3GPP model" : `${age.toFixed(1)} s old`);
  showTrouble(live ? null : "No E2 node is reporting. Start the emulator, or point a node at this xApp.");
  $("policy-fields").disabled = !state.operator || !node;
  if (!state.operator) setText("policy-status", "This token is read-only.");
  setOptions($("node"), state.nodes);
  $("node").hidden = state.nodes.length < 2;
  if (!node) return;
  if (node.stream !== view.stream) {
    Object.assign(view, { node: node.id, stream: node.stream, samples: [], oruIds: [] });
    $("node").value = node.id;
    map.reset();
    return pollNetwork();
  }
  showNode(node);
}

async function pollNetwork() {
  const asked = view.node;
  const response = asked && (await call(`dashboard/network?${new URLSearchParams({ node: asked })}`).catch(() => null));
  const network = response?.ok && (await response.json());
  if (!network || asked !== view.node) return;
  view.oruIds = network.id;
  const range = map.setNetwork(network);
  $("coverage-key").hidden = !range;
  if (range) {
    setText("coverage-low", `at ${network.coverage.height_m.toFixed(0)} m: ${range[0].toFixed(0)}`);
    setText("coverage-high", `${range[1].toFixed(0)} dB`);
  }
}

/** Each node has its own policy, whose id is safe in a URL whatever the node is called. */
function policyPath() {
  const hash = [...view.node].reduce((sum, letter) => (sum * 31 + letter.codePointAt(0)) >>> 0, 0);
  return `A1-P/v2/policytypes/${view.policyType}/policies/dashboard-${hash.toString(16)}`;
}

let refusal = null;

async function pollPolicy() {
  if ($("policy-fields").disabled || !view.node || refusal) return;
  const response = await call(`${policyPath()}/status`).catch(() => null);
  if (response?.status === 404) setText("policy-status", "No policy is set from this page.");
  if (!response?.ok) return;
  const { enforceStatus, enforceReason } = await response.json();
  setText("policy-status", enforceStatus === "ENFORCED" ? "● Enforced." : `✕ Not enforced: ${REASONS[enforceReason]}.`);
}

async function changePolicy(method, policy) {
  const response = await call(policyPath(), { method, body: policy && JSON.stringify(policy) }).catch(() => null);
  const done = response?.ok || response?.status === 404;
  refusal = done ? null : ((await response?.json())?.detail ?? "the xApp does not answer");
  setText("policy-status", refusal ? `✕ Refused: ${refusal}` : "Sent.");
  if (!policy) setTimeout(() => (view.formIsSet = false), SLOW_POLL_MS);
}

$("policy").addEventListener("submit", (event) => {
  event.preventDefault();
  changePolicy("PUT", { scope: { node_id: view.node }, scheme: $("scheme").value || null, se_min: $("floor").valueAsNumber });
});
$("withdraw").addEventListener("click", () => changePolicy("DELETE"));
$("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.replace(/[^!-~]/g, ""));
  $("token").value = "";
});
$("uav").addEventListener("change", () => select($("uav").value));
$("node").addEventListener("change", () => Object.assign(view, { node: $("node").value, formIsSet: false }));
$("show-coverage").addEventListener("change", () => (map.showCoverage = $("show-coverage").checked));
$("map").addEventListener("keydown", (event) => {
  const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
  if (event.key === "Escape") select(null);
  if (!step || !view.uavs.length) return;
  event.preventDefault();
  const place = view.uavs.findIndex(({ id }) => id === map.selected);
  select(view.uavs.at((place + step) % view.uavs.length).id);
});

repeat(POLL_MS, pollLive);
repeat(SLOW_POLL_MS, pollPolicy);
repeat(3 * SLOW_POLL_MS, pollNetwork);
