// Choose the dataset, the run and the view that the address names, and show them.
import { go, link, place, shown, start } from "./address.js";
import { $, options } from "./dom.js";
import { showGrid } from "./grid.js";
import { showForecast } from "./node.js";
import { showOrders } from "./orders.js";
import { showOverview } from "./overview.js";
import { showPrices } from "./prices.js";
import { showRecord } from "./record.js";
import { showUnpublished } from "./republish.js";
import { get, route } from "./server.js";

// A view's `show` gets a function that says whether it is still wanted, since a slow answer must not replace a later one.
const VIEWS = {
  overview: { title: "This week", show: showOverview },
  forecast: { title: "Forecast", show: showForecast },
  grid: { title: "Grid", show: showGrid },
  orders: { title: "Orders", show: showOrders, needs: "has_orders" },
  prices: { title: "Prices", show: showPrices, needs: "has_price" },
  record: { title: "How we did", show: showRecord },
};
let requests = 0;
let datasets;
let cutoffsOf = {};

async function show() {
  const request = ++requests;
  const current = () => request === requests;
  document.body.ariaBusy = "true";
  try {
    if (!(await chooseRun(current))) return;
    const { view, run } = shown;
    const offered = Object.keys(VIEWS).filter((name) => run[VIEWS[name].needs] ?? true);
    const name = offered.includes(view.view) ? view.view : view.node || view.search ? "forecast" : "overview";
    showFrame(offered, name);
    showUnpublished();
    await VIEWS[name].show(current);
    if (current()) keepFocus(name);
  } catch (error) {
    if (current()) showFailure(error);
  } finally {
    if (current()) document.body.ariaBusy = "false";
  }
}

async function chooseRun(current) {
  const { view } = shown;
  datasets ??= (await get("api/datasets")).datasets;
  view.dataset ??= datasets[0];
  options($("dataset"), datasets, view.dataset);
  if (!view.dataset)
    throw new Error("There is no dataset that you may read. Each takes read access to its forecast DAG.");
  if (!view.cutoff || cutoffsOf.dataset !== view.dataset)
    cutoffsOf = { dataset: view.dataset, ...(await get(route(""))) };
  if (!current()) return false;
  view.cutoff ??= cutoffsOf.latest;
  options($("cutoff"), [...new Set([...cutoffsOf.cutoffs, view.cutoff])].filter(Boolean).sort().reverse(), view.cutoff);
  if (!view.cutoff)
    throw new Error(
      `Nothing is published for ${view.dataset} yet. Trigger the DAG forecast_${view.dataset}, and come back when it has finished.`,
    );
  const run = await get(route("/summary", { run: view.run }));
  if (current()) shown.run = run;
  return current();
}

function showFrame(offered, chosen) {
  const { published, gate, latest } = shown.run;
  const focused = $("views").contains(document.activeElement);
  const tab = (name) =>
    Object.assign(link(place(name), VIEWS[name].title), { ariaCurrent: name === chosen ? "page" : null });
  $("views").replaceChildren(...offered.map(tab));
  if (focused) $("views").querySelector("[aria-current]").focus();
  for (const name of Object.keys(VIEWS)) $(`${name}-view`).hidden = name !== chosen;
  Object.assign($("report"), { href: route("/report"), hidden: false });
  if (gate.waiting) notice("This run waits for approval, under Required Actions in Airflow.");
  else if (!published)
    notice(
      gate.held
        ? `This run was held back, because ${gate.reasons.join(", and ")}.`
        : "Another run of this cutoff is the published one.",
    );
  else if (!latest)
    notice("This is not the latest forecast. ", link({ ...shown.view, cutoff: null, run: null }, "Open the latest"));
  else notice();
}

// A link that was followed has gone, and would take the keyboard's place in the page with it.
function keepFocus(name) {
  if (requests === 1 || (document.activeElement !== document.body && document.activeElement.checkVisibility())) return;
  [...$(`${name}-view`).querySelectorAll("h2[tabindex]")].find((one) => one.checkVisibility())?.focus();
}

function showFailure(error) {
  for (const one of [$("report"), $("unpublished"), ...document.querySelectorAll(".view")]) one.hidden = true;
  const { dataset, cutoff, node, supplier } = shown.view;
  notice(`${error.message} `, ...(node || supplier ? [link({ dataset, cutoff }, "Go to the start")] : []));
}

function notice(...parts) {
  $("notice").replaceChildren(...parts);
  $("notice").hidden = !parts.length;
}

$("dataset").onchange = () => go({ dataset: $("dataset").value });
$("cutoff").onchange = () => go({ ...shown.view, cutoff: $("cutoff").value, run: null });
start(show);
