// The address holds what is shown, so that a link or the back button restores it.
"use strict";

const $ = (id) => document.getElementById(id);
const UNITS = { hourly: "hour", daily: "day", weekly: "week", monthly: "month", quarterly: "quarter" };
let view = {}, card = null, shown = 0;  // `shown` numbers the requests, so that a slow answer cannot replace a later one

const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value));
const route = (path, values) => `api/datasets/${encodeURIComponent(view.dataset)}${path}?${query({ cutoff: view.cutoff, run: view.run, ...values })}`;
const units = (value) => value.toLocaleString("en", { maximumFractionDigits: value >= 100 ? 0 : value >= 10 ? 1 : 2 });
const change = (before, after) => before ? (after / before - 1).toLocaleString("en", { style: "percent", signDisplay: "exceptZero" }) : "–";
const sum = (values) => values.reduce((total, value) => total + value, 0);

// Children that are strings become text nodes, never markup.
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}
const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));

function options(select, values, chosen) {
  select.replaceChildren(...values.map((value) => new Option(value, value, false, value === chosen)));
  select.parentElement.hidden = !values.length;
}

const get = (address) => answer(fetch(address));
const post = (address, body = {}) => answer(fetch(address, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) }));

async function answer(request) {
  const response = await request;
  const body = await response.json().catch(() => ({}));
  if (response.ok) return body;
  if (response.status === 401) throw new Error("Your session has ended. Reload the page to log in.");
  const message = typeof body.detail === "string" ? body.detail : `The server refused this address (${response.status}).`;
  throw Object.assign(new Error(message), { status: response.status });
}

function notice(text, ...more) {
  $("notice").replaceChildren(text ?? "", ...more);
  $("notice").hidden = !text;
}

// A level is named by its finest keys, and so is a node.
const nameOf = (node, keys = Object.keys(node)) => keys.map((key) => node[key]).join(" · ") || "Total";
const shortName = ({ level, node }) => level === "total" ? "Total" : nameOf(node, level.split("/"));

function link(node, text) {
  const target = { ...view, node: JSON.stringify(node), level: null };
  const onclick = (event) => {
    if (event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    // The link itself is about to go, and would take the keyboard's place in the page with it.
    go(target).then(() => document.activeElement === document.body && $("name").focus());
  };
  return element("a", { href: `?${query(target)}`, onclick }, text);
}

function go(target) {
  history.pushState(null, "", `?${query(target)}`);
  return show();
}

async function show() {
  const request = ++shown, current = () => request === shown;
  view = Object.fromEntries(new URLSearchParams(location.search));
  document.body.ariaBusy = "true";
  try {
    if (!(await chooseRun(current))) return;
    const found = await get(route("/node", { node: view.node }));
    if (!current()) return;
    card = found;
    notice(card.published ? null : card.gate.waiting ? "This run waits for approval, under Required Actions in Airflow." : card.gate.held ? `This run was held back, because ${card.gate.reasons.join(", and ")}.` : "Another run of this cutoff is the published one.");
    document.querySelector("main").hidden = $("report").hidden = false;
    $("report").href = route("/report");
    await Promise.all([showExceptions(current), showNode(), showList(), showOverrides(current)]);
  } catch (error) {
    if (!current()) return;
    document.querySelector("main").hidden = $("report").hidden = $("unpublished").hidden = true;
    notice(`${error.message} `, ...(view.node ? [element("a", { href: `?${query({ dataset: view.dataset, cutoff: view.cutoff })}` }, "Go to the top")] : []));
  } finally {
    if (current()) document.body.ariaBusy = "false";
  }
}

let datasets, cutoffsOf = {};
async function chooseRun(current) {
  datasets ??= (await get("api/datasets")).datasets;
  view.dataset ??= datasets[0];
  options($("dataset"), datasets, view.dataset);
  if (!view.dataset) {
    options($("cutoff"), []);
    throw new Error("There is no dataset that you may read. Each takes read access to its forecast DAG.");
  }
  if (!view.cutoff || cutoffsOf.dataset !== view.dataset) cutoffsOf = { dataset: view.dataset, ...await get(route("")) };
  if (!current()) return false;
  view.cutoff ??= cutoffsOf.latest;
  options($("cutoff"), [...new Set([...cutoffsOf.cutoffs, view.cutoff])].filter(Boolean).sort().reverse(), view.cutoff);
  if (!view.cutoff) throw new Error(`Nothing is published for ${view.dataset} yet. Trigger the DAG forecast_${view.dataset}, and come back when it has finished.`);
  return true;
}

async function showNode() {
  const steps = card.future.length, periods = `${steps} ${UNITS[card.frequency]}${steps > 1 ? "s" : ""}`;
  const last = (node, parent = {}) => nameOf(node, Object.keys(node).filter((key) => !(key in parent)));
  $("parents").replaceChildren(...card.parents.map((node, n) => link(node, last(node, card.parents[n - 1]))));
  $("name").textContent = shortName(card);
  const unlisted = sum(card.unlisted_mean ?? []);
  const figures = [
    [`Next ${periods}`, `${units(card.forecast)} units`],
    ...(unlisted ? [["From items not yet launched", `${units(unlisted)} more`]] : []),
    [`Against the last ${periods}`, change(card.sold, card.forecast + unlisted)],
    card.status ? ["Class", card.status === "active" ? card.class : card.status.replace("_", " ")] : ["Level", card.level],
    ...(card.cv2 === null ? [] : [["ADI, CV²", `${card.adi.toFixed(2)}, ${card.cv2.toFixed(2)}`]]),
    ...(card.cluster === null ? [] : [["Store cluster", String(card.cluster)]]),
  ];
  $("figures").replaceChildren(...figures.map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value))));
  const models = Object.entries(card.models).filter(([, weight]) => weight >= 0.005).sort((a, b) => b[1] - a[1]);
  $("models").textContent = models.length ? `Models: ${models.map(([name, weight]) => `${name} ${Math.round(100 * weight)}%`).join(", ")}` : "It has no sales for the models to go by.";

  const band = Charts.bands(card)[0] ?? [];
  $("range").textContent = `${band.map((name) => `${Charts.percent(name)}%`).join(" to ")} range`;
  const has = { band: band.length, model: card.model_mean, unlisted, backtest: card.backtest.some((value) => value !== null), earlier: card.earlier.length };
  Object.entries(has).forEach(([name, present]) => { $(`has-${name}`).hidden = !present; });
  $("step-names").replaceChildren(...row("th", ["Date", "Forecast", ...band, ...(unlisted ? ["Not yet launched"] : []), ...(has.model ? ["Model"] : [])]).children);
  $("steps").replaceChildren(...card.future.map((date, n) => row("td", [
    date.replace("T", " "), ...[card.mean, ...band.map((name) => card.quantiles[name]), ...(unlisted ? [card.unlisted_mean] : []), ...(has.model ? [card.model_mean] : [])].map((values) => units(values[n])),
  ])));
  showRecord();
  showExplanation();
  await showCharts();
}

function showRecord() {
  const sales = { ...Object.fromEntries(card.dates.map((date, n) => [date, card.sales[n]])), ...card.since };
  const rows = card.earlier.toReversed().flatMap((earlier) => {
    const { cutoff, future } = earlier, mean = Charts.whole(earlier);
    const arrived = future.flatMap((date, n) => (sales[date] ?? null) === null ? [] : [n]);
    const forecast = sum(arrived.map((n) => mean[n])), sold = sum(arrived.map((n) => sales[future[n]]));
    return arrived.length ? [row("td", [cutoff, String(arrived.length), units(forecast), units(sold), change(sold, forecast)])] : [];
  });
  $("record").tBodies[0].replaceChildren(...rows);
  $("record").hidden = !rows.length;
}

async function showCharts() {
  const periods = $("span").value === "all" ? Infinity : Math.max(4 * card.future.length, 40);
  const strips = Charts.drivers(card, periods);
  $("drivers").hidden = !strips;
  await Charts.draw($("forecast"), Charts.forecast(card, { periods, height: 250 }));
  if (strips) await Charts.draw($("drivers"), strips);
}

// What lies under the node; beside a bottom series, its siblings.
function selection() {
  if (view.search) return { search: view.search };
  if (!card.splits.length) return { node: JSON.stringify(card.parents.at(-1) ?? {}), level: card.level };
  return { node: JSON.stringify(card.node), level: card.splits.includes(view.level) ? view.level : card.splits[0] };
}

async function showList(offset = 0) {
  const request = shown, chosen = selection(), { count, nodes } = await get(route("/nodes", { ...chosen, offset }));
  if (request !== shown) return;
  if (document.activeElement !== $("search")) $("search").value = view.search ?? "";
  options($("level"), view.search ? [] : card.splits, chosen.level);
  const above = JSON.parse(chosen.node ?? "{}");
  const rows = nodes.map(({ level, node, forecast, sold }) => {
    const name = link(node, nameOf(node, level.split("/").filter((key) => key in node && !(key in above))));
    if (JSON.stringify(node) === JSON.stringify(card.node)) name.ariaCurrent = "true";
    const hint = view.search ? [element("span", { className: "muted" }, level)] : [];
    return row("td", [element("span", {}, name, ...hint), units(forecast), change(sold, forecast)]);
  });
  offset ? $("nodes").append(...rows) : $("nodes").replaceChildren(...rows);
  $("count").textContent = `${count.toLocaleString("en")} ${view.search ? "found" : card.splits.length ? `by ${chosen.level}` : "alongside"}`;
  $("more").hidden = $("nodes").rows.length >= count;

  const alone = !view.search && !card.splits.length;
  $("selection").textContent = `Download ${alone ? "this series" : "this list"}`;
  for (const format of ["csv", "xlsx"]) $(format).href = route("/download", { ...(alone ? { node: JSON.stringify(card.node) } : chosen), format, bom: true });
}

let typing;
$("search").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => go({ ...view, search: $("search").value.trim() }), 250);
};
$("dataset").onchange = () => go({ dataset: $("dataset").value });
$("cutoff").onchange = () => go({ ...view, cutoff: $("cutoff").value, run: null });
$("level").onchange = () => go({ ...view, level: $("level").value });
$("span").onchange = showCharts;
$("more").onclick = () => showList($("nodes").rows.length).catch((error) => notice(error.message));
// Airflow 3.3.1 allows its frame no downloads, so Airflow's own page starts them.
if (window.frameElement?.sandbox.contains("allow-downloads") === false) {
  for (const format of ["csv", "xlsx"]) {
    $(format).onclick = (event) => {
      event.preventDefault();
      Object.assign(parent.document.createElement("a"), { href: $(format).href, download: "" }).click();
    };
  }
}
window.onpopstate = show;
// Airflow 3.3.1 opens this page in its frame without the query of the link that led here.
if (!location.search && window.frameElement) history.replaceState(null, "", parent.location.search);
show();
