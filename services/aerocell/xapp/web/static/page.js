// What the parts of the page share. What users named, such as ids, is only ever set as text.

export const $ = (id) => document.getElementById(id);

export function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

export function call(path, { timeoutMs = 2500, ...options } = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }) };
  return fetch(path, { ...options, headers, signal: AbortSignal.timeout(timeoutMs) });
}

/** The JSON at a path, or null if it cannot be had. */
export async function read(path, query) {
  try {
    const response = await call(`${path}?${new URLSearchParams(query)}`);
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

/** Changes a list's options only when they differ, and not while someone is choosing from it. */
export function setOptions(list, values, blank) {
  const wanted = blank ? ["", ...values] : values;
  const same = wanted.length === list.length && wanted.every((value, n) => list.options[n].value === value);
  if (same || (document.activeElement === list && list.length > 1)) return;
  list.replaceChildren(...wanted.map((value) => new Option(value || blank, value)));
}

/** Fills a list with rows of two texts. The second has a class, and a row with a `uav` selects it. */
export function setRows(id, rows) {
  const list = $(id);
  while (list.children.length > rows.length) list.lastChild.remove();
  rows.forEach(({ texts, className = "", uav }, n) => {
    if (!list.children[n]) {
      list.append(document.createElement("li"));
      list.lastChild.append(document.createElement("b"), document.createElement("span"));
    }
    const row = list.children[n];
    row.lastChild.className = className;
    for (const [name, value] of Object.entries({ role: "button", tabindex: 0, "data-uav": uav })) {
      if (uav) row.setAttribute(name, value);
      else row.removeAttribute(name);
    }
    texts.forEach((text, m) => {
      if (row.children[m].textContent !== text) row.children[m].textContent = text;
    });
  });
}

export const mbps = (kbps) => (kbps / 1000).toFixed(kbps < 1000 ? 2 : 1);
