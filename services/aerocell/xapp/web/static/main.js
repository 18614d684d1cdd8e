// Polls the xApp and fills the page. What users named, such as ids, is only ever set as text.

import { drawChart } from "./chart.js";
import { AirspaceMap, standing } from "./map.js";

const POLL_MS = 200;
const SLOW_POLL_MS = 1000;
const HISTORY = 600;
const LISTED_UAVS = 5;
const STANDINGS = { good: "● above the floor", close: "◆ close to the floor", under: "✕ under the floor", unknown: "○ not measured" };
const REASONS = {
  OTHER_REASON: "it is not being delivered",
  SCOPE_NOT_APPLICABLE: "no node has applied it yet",
  STATEMENT_NOT_APPLICABLE: "another policy overrides it",
};

const $ = (id) => document.getElementById(id);
const map = new AirspaceMap($("map"), select);
const view = { node: null, stream: null, uavs: [], subbands: 1, oruIds: [], samples: [], policyType: null, formIsSet: false };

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

function showTrouble(words, stale = Boolean(words)) {
  $("banner").hidden = !words;
  setText("banner", words ?? "");
  document.querySelector("main").classList.toggle("stale", stale);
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

const mbps = (kbps) => (kbps / 1000).toFixed(kbps < 1000 ? 2 : 1);
const inBothUnits = (kbps, se) => `${mbps(kbps)} Mbit/s, SE ${se.toFixed(2)}`;

function showUav() {
  const uav = view.uavs.find(({ id }) => id === map.selected);
  if (document.activeElement !== $("uav")) $("uav").value = uav?.id ?? "";
  [$("details").hidden, $("no-uav").hidden] = [!uav, Boolean(uav)];
  if (!uav) return;
  $("d-state").className = standing(uav);
  setText("d-state", STANDINGS[standing(uav)] + (uav.admitted ? "" : ", not admitted"));
  setText("d-measured", uav.measured_se === null ? "none" : inBothUnits(uav.measured_kbps, uav.measured_se));
  setText("d-promised", inBothUnits(uav.promised_kbps, uav.promised_se));
  setText("d-floor", inBothUnits(uav.floor_kbps, uav.se_min));
  setText("d-power", uav.power_dbm === null ? "not reported" : `${uav.power_dbm.toFixed(1)} dBm`);
  setText("d-pilot", `${uav.pilot ?? "not reported"}`);
  setText("d-subband", uav.pilot === null ? "not reported" : view.subbands > 1 ? `${uav.subband}` : "the whole carrier");
  setText("d-height", `${uav.position_m[2].toFixed(0)} m`);
  setText("d-orus", uav.orus.map((l) => view.oruIds[l] ?? l).join(", ") || "not reported");
}

/** Fills a list with rows of two texts, each row with a class. */
function setRows(id, rows) {
  const list = $(id);
  while (list.children.length > rows.length) list.lastChild.remove();
  rows.forEach(([className, ...texts], n) => {
    if (!list.children[n]) {
      list.append(document.createElement("li"));
      list.lastChild.append(document.createElement("b"), document.createElement("span"));
    }
    list.children[n].lastChild.className = className;
    texts.forEach((text, m) => {
      const cell = list.children[n].children[m];
      if (cell.textContent !== text) cell.textContent = text;
    });
  });
}

function showMargins() {
  const margin = (uav) => uav.measured_se - uav.se_min;
  const sorted = view.uavs.filter((uav) => uav.measured_se !== null).sort((a, b) => margin(a) - margin(b));
  const shown = sorted.filter((uav, n) => n < LISTED_UAVS || margin(uav) < 0);
  setRows("margins", shown.map((uav) => [standing(uav), uav.id, `${STANDINGS[standing(uav)][0]} ${mbps(uav.measured_kbps)} of ${mbps(uav.floor_kbps)}`]));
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

/** Puts the floor in force into the form, in the unit that is chosen there. */
function showFloor() {
  const [uav] = view.uavs;
  if (uav) $("floor").value = $("unit").value === "se_min" ? +uav.se_min.toFixed(3) : Math.floor(uav.floor_kbps / 10) / 100;
}

function showNode(node) {
  const fresh = node.history.map(([number, time, se, floor, atFloor, loopMs]) => ({ number, time, se, floor, atFloor, loopMs }));
  view.samples = [...view.samples, ...fresh].slice(-HISTORY);
  const columns = Object.entries(node.uavs ?? { id: [] });
  view.uavs = columns[0][1].map((_, k) => Object.fromEntries(columns.map(([name, values]) => [name, values[k]])));
  view.subbands = node.subbands ?? 1;
  map.setUavs(view.uavs);
  setOptions($("uav"), view.uavs.map(({ id }) => id).sort(new Intl.Collator("en", { numeric: true }).compare), "none");
  setText("counts", `${view.uavs.length} UAVs, ${view.oruIds.length} O-RUs${view.subbands > 1 ? `, ${view.subbands} sub-bands` : ""}`);
  setText("in-force", node.scheme ? `in force: ${node.scheme}, ${node.combining} combining` : "");
  if (!view.formIsSet && view.uavs.length) {
    [$("scheme").value, view.formIsSet] = [node.scheme, true];
    showFloor();
  }
  showUav();
  showMargins();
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
    if (response.status === 403) return showOffline("refuses", "With no token, open this page by its address or as localhost.");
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
  showLink("e2", "E2", live && node.controlled ? "up" : "down", live ? (node.controlled ? "up" : "uncontrolled") : node ? "silent" : "no node");
  if (!live) showLink("csi", "CSI", "", "unused");
  else showLink("csi", "CSI", age === null ? "degraded" : "up", age === null ? "from the 3GPP model" : `${age.toFixed(1)} s old`);
  if (!live) showTrouble("No E2 node is reporting. Start the emulator, or point a node at this xApp.");
  else showTrouble(node.controlled ? null : `The node does not apply its controls: ${node.refusal ?? "it answers none"}.`, false);
  $("policy-fields").disabled = !state.operator || !node;
  if (!state.operator) setText("policy-status", "This token is read-only.");
  setOptions($("node"), state.nodes);
  $("node").hidden = state.nodes.length < 2;
  if (!node) return;
  if (node.stream !== view.stream) {
    Object.assign(view, { node: node.id, stream: node.stream, samples: [], oruIds: [] });
    $("node").value = node.id;
    map.reset();
    loadBuildings();
    return pollNetwork();
  }
  showNode(node);
}

/** Once for each node, since they do not change. */
async function loadBuildings() {
  const asked = view.node;
  const response = await call(`dashboard/buildings?${new URLSearchParams({ node: asked })}`).catch(() => null);
  const buildings = response?.ok ? await response.json() : [];
  if (asked !== view.node) return;
  map.setBuildings(buildings);
  $("buildings-key").hidden = !buildings.length;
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
function policyId() {
  const hash = [...view.node].reduce((sum, letter) => (sum * 31 + letter.codePointAt(0)) >>> 0, 0);
  return `dashboard-${hash.toString(16)}`;
}

let refusal = null;

function verdict({ enforceStatus, enforceReason, overridden_by: winners }) {
  if (enforceStatus === "ENFORCED") return "● Enforced.";
  const overridden = enforceReason === "STATEMENT_NOT_APPLICABLE" && winners.length;
  return `✕ Not enforced: ${overridden ? `${winners.join(", ")} overrides it` : REASONS[enforceReason]}.`;
}

async function pollPolicy() {
  const response = view.node && (await call(`dashboard/policies?${new URLSearchParams({ node: view.node })}`).catch(() => null));
  if (!response?.ok) return;
  const policies = await response.json();
  setRows("policies", policies.map((each) => [each.enforceStatus === "ENFORCED" ? "good" : "under", each.id, verdict(each)]));
  if ($("policy-fields").disabled || refusal) return;
  const own = policies.find(({ id }) => id === policyId());
  setText("policy-status", own ? verdict(own) : "No policy is set from this page.");
}

async function changePolicy(method, policy) {
  const response = await call(`A1-P/v2/policytypes/${view.policyType}/policies/${policyId()}`, { method, body: policy && JSON.stringify(policy) }).catch(() => null);
  const done = response?.ok || response?.status === 404;
  refusal = done ? null : ((await response?.json())?.detail ?? "the xApp does not answer");
  setText("policy-status", refusal ? `✕ Refused: ${refusal}` : "Sent.");
  if (!policy) setTimeout(() => (view.formIsSet = false), SLOW_POLL_MS);
}

$("policy").addEventListener("submit", (event) => {
  event.preventDefault();
  const [unit, floor] = [$("unit").value, $("floor").valueAsNumber];
  changePolicy("PUT", { scope: { node_id: view.node }, scheme: $("scheme").value || null, [unit]: unit === "se_min" ? floor : 1000 * floor });
});
$("unit").addEventListener("change", showFloor);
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
