// The policy card. A field follows what is in force until it is edited, and only edited ones are sent.

import { $, call, mbps, read, setRows, setText } from "./page.js";

const WRITE_TIMEOUT_MS = 15000;
const FIELDS_OF = { scheme: ["scheme"], floor: ["se_min", "rate_kbps"] };

/** A number with a decimal point or comma. Throws what to write instead. */
function parseFloor(text) {
  const typed = text.trim();
  if (/^[1-9]\d{0,2},\d{3}$/.test(typed)) throw `write ${typed.replace(",", ".")} or ${typed.replace(",", "")}`;
  if (!/^(\d+[.,]?\d*|[.,]\d+)$/.test(typed)) throw "the floor must be a number, such as 1.5";
  return Number(typed.replace(",", "."));
}

const floorText = ({ se_min, rate_kbps }) => (rate_kbps === null ? `${se_min} bit/s/Hz` : `${mbps(rate_kbps)} Mbit/s`);

function floorLine(floor) {
  const { by, uav_id: own, uavs, under, unmeasured } = floor;
  const setting = `Floor ${floorText(floor)} is in force${own === null ? "" : ` for ${own}`}, set by ${by ?? "the node"}`;
  const counts = [[under, "under it"], [unmeasured, "not measured"]].filter(([count]) => count);
  const delivery = counts.map(([count, what]) => `${count} of ${uavs} UAVs ${count > 1 ? "are" : "is"} ${what}`).join(", ");
  return { texts: [`${setting}; `, `${delivery || "it is delivered"}.`], className: under ? "under_floor" : unmeasured ? "unmeasured" : "good" };
}

function standingOf({ enforceStatus, enforceReason, overridden_by: winners, detail }) {
  const overridden = winners.length ? `${winners.join(", ")} overrides` : "";
  if (enforceReason === "STATEMENT_NOT_APPLICABLE") return ["muted", `${overridden || "Another policy overrides"} it.`];
  if (enforceReason === "SCOPE_NOT_APPLICABLE") return ["muted", "No node has applied it yet."];
  const partly = overridden && `, but ${overridden} a part of it`;
  if (enforceStatus === "ENFORCED") return [partly ? "close" : "good", `In force and delivered${partly}.`];
  return ["under_floor", `In force${partly}; not delivered${detail ? `: ${detail}` : ""}.`];
}

export class PolicyCard {
  #node = null;
  #type = null;
  #edited = new Set();
  #unitIsChosen = false;
  #notice = null; // stands in place of the status, until the next edit
  #unanswered = null; // holds the policy, or null for a withdrawal, that got no answer
  #sending = 0;

  constructor() {
    for (const id of Object.keys(FIELDS_OF)) $(id).addEventListener("input", () => this.#onEdit(id));
    $("unit").addEventListener("change", () => (this.#unitIsChosen = true));
    $("policy").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#apply();
    });
    $("withdraw").addEventListener("click", () => {
      this.#edited.clear();
      this.#send(null);
    });
  }

  show({ node, operator, policy_type: type }, uavs) {
    if (node?.id !== this.#node) this.#edited.clear();
    [this.#node, this.#type] = [node?.id ?? null, type];
    $("policy-fields").disabled = !operator || !node;
    if (!operator) setText("policy-status", "This token is read-only.");
    const { floors = [], scheme_by: by } = node?.in_force ?? {};
    setRows("floors", floors.map(floorLine));
    setText("in-force", node?.scheme ? `in force: ${node.scheme}, ${node.combining} combining` : "");
    $("in-force").title = by ? `set by ${by}` : "";
    if (this.#sending || !node?.scheme) return;
    if (!this.#edited.has("scheme") && document.activeElement !== $("scheme")) {
      if (![...$("scheme").options].some(({ value }) => value === node.scheme)) $("scheme").add(new Option(node.scheme));
      $("scheme").value = node.scheme;
    }
    if (!this.#edited.has("floor")) this.#showFloor(floors.find(({ uav_id: own }) => own === null), uavs);
  }

  #showFloor(floor, uavs) {
    const stated = floor?.rate_kbps === null || !floor ? "se_min" : "rate_kbps";
    if (!this.#unitIsChosen) $("unit").value = stated;
    const unit = $("unit").value;
    const uav = floor && uavs.find((each) => (stated === "se_min" ? each.se_min === floor.se_min : each.floor_kbps >= floor.rate_kbps));
    const value = unit === stated ? floor?.[unit] : unit === "se_min" ? uav?.se_min : uav && Math.floor(uav.floor_kbps / 10) * 10;
    const text = value === undefined ? "" : `${+(unit === "se_min" ? value : value / 1000).toFixed(4)}`;
    if ($("floor").value !== text) $("floor").value = text;
  }

  #onEdit(id) {
    this.#edited.add(id);
    this.#notice = null;
  }

  /** Each node has its own policy, whose id is safe in a URL whatever the node is called. */
  get #id() {
    const hash = [...this.#node].reduce((sum, letter) => (sum * 31 + letter.codePointAt(0)) >>> 0, 0);
    return `dashboard-${hash.toString(16)}`;
  }

  #tell(notice) {
    this.#notice = notice;
    setText("policy-status", notice ?? "Sent.");
  }

  async #apply() {
    if (!this.#edited.size) return this.#tell("Nothing was edited, so nothing was sent.");
    const changes = this.#edited.has("scheme") ? { scheme: $("scheme").value } : {};
    try {
      const unit = $("unit").value;
      if (this.#edited.has("floor")) changes[unit] = parseFloor($("floor").value) * (unit === "se_min" ? 1 : 1000);
    } catch (advice) {
      return this.#tell(`✕ Not sent: ${advice}.`);
    }
    const replaced = [...this.#edited].flatMap((id) => FIELDS_OF[id]);
    const policies = await read("dashboard/policies", { node: this.#node });
    if (!policies) return this.#tell("✕ Not sent: the xApp does not answer.");
    const stored = Object.entries(policies.find(({ id }) => id === this.#id)?.policy ?? {});
    const kept = Object.fromEntries(stored.filter(([name]) => !replaced.includes(name)));
    await this.#send({ ...kept, ...changes, scope: { node_id: this.#node } });
  }

  async #send(policy) {
    const path = `A1-P/v2/policytypes/${this.#type}/policies/${this.#id}`;
    const sent = Object.keys(FIELDS_OF).map((id) => [id, $(id).value]);
    this.#sending += 1;
    this.#tell("Sending…");
    const options = { method: policy ? "PUT" : "DELETE", body: policy && JSON.stringify(policy), timeoutMs: WRITE_TIMEOUT_MS };
    const response = await call(path, options).catch(() => null);
    this.#sending -= 1;
    if (response && !response.ok && response.status !== 404 && response.status !== 503) {
      return this.#tell(`✕ Refused: ${(await response.json().catch(() => null))?.detail ?? response.statusText}`);
    }
    for (const [id, value] of sent) if ($(id).value === value) this.#edited.delete(id);
    this.#unanswered = response && response.status !== 503 ? null : { policy };
    this.#tell(this.#unanswered && "No answer came. It may still take effect; the lines above show what is in force.");
  }

  async poll() {
    const policies = this.#node && (await read("dashboard/policies", { node: this.#node }));
    if (!policies || !this.#node) return;
    setRows("policies", policies.map((each) => ({ texts: [each.id, standingOf(each)[1]], className: standingOf(each)[0] })));
    const own = policies.find(({ id }) => id === this.#id);
    if (this.#unanswered && isSame(own?.policy, this.#unanswered.policy)) [this.#unanswered, this.#notice] = [null, null];
    if ($("policy-fields").disabled) return;
    setText("policy-status", this.#notice ?? (own ? standingOf(own)[1] : "No policy is set from this page."));
  }
}

function isSame(stored, sent) {
  return sent ? Object.values(FIELDS_OF).flat().every((name) => stored?.[name] === sent[name]) : !stored;
}
