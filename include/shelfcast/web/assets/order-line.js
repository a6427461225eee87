// One line of an order: its projected stock beside its forecast, why this quantity, and the buyer's change.
import { link, place, refresh, shown } from "./address.js";
import { $, button, entry, fill, onSubmit, reporting } from "./dom.js";
import { projectedStock } from "./plots.js";
import { get, post, route } from "./server.js";
import { nameOf, percent, signature, units, when } from "./words.js";

const LIMITS = { min_value: "the supplier's minimum", budget: "the budget", warehouse: "what the warehouse can send" };
let line;

export const supplierName = (supplier) => supplier || "No supplier named";
export const supplierLink = (supplier) =>
  link(place("orders", { supplier: supplierName(supplier) }), supplierName(supplier));
export const lineName = ({ node }) => nameOf(node, Object.keys(shown.run.levels).at(-1).split("/"));
export const lineLink = (one) => link(place("orders", { node: one.node, warehouse: one.is_warehouse }), lineName(one));

export async function showLine(current) {
  const { node, warehouse } = shown.view;
  const [found, card] = await Promise.all([
    get(route("/orders/line", { node, is_warehouse: warehouse })),
    warehouse ? null : get(route("/node", { node })),
  ]);
  if (!current()) return;
  const opened = JSON.stringify([shown.run.run_id, found.node, found.is_warehouse]);
  if (opened !== line?.opened) $("quantity-outcome").textContent = "";
  if (opened !== line?.opened || found.change?.id !== line.change?.id)
    [$("quantity").value, $("quantity-reason").value] = [found.order_quantity, ""];
  line = { ...found, opened };
  const open = shown.run.editable && shown.run.latest && !line.placed;
  $("line-name").textContent = lineName(line);
  $("line-links").replaceChildren(
    supplierLink(line.sender),
    ...(card ? [link(place("forecast", { node: line.node }), "Its forecast")] : []),
    link(place("orders"), "All suppliers"),
  );
  fill(
    $("line-why"),
    ["", "Units"],
    reasons(line)
      .filter(Boolean)
      .map(([text, value]) => [text, units(value)]),
  );
  $("quantity-form").hidden = !open;
  $("line-change").replaceChildren(...changes(open));
  $("line-outlook").textContent = outlook(line);
  $("stock").hidden = !line.projection.length;
  if (line.projection.length)
    await Charts.draw($("stock"), projectedStock(shown.run.future, line.projection, card?.mean));
}

function outlook({ projection, runs_out, arrival_date, stock_on_arrival, change }) {
  if (!projection.length) return "Its stock is not known.";
  const lasts = runs_out
    ? `Without a new order it runs out in the period of ${when(runs_out)}.`
    : "The stock and the open orders outlast the forecast.";
  const left = stock_on_arrival > 0 ? `, when about ${units(stock_on_arrival)} will be left` : "";
  return `${lasts} The order arrives on ${when(arrival_date)}${left}. The chart has ${change ? "the suggested one" : "it"}, and no later one.`;
}

function reasons(one) {
  const rounding = [
    one.pack_size !== 1 && `packs of ${units(one.pack_size)}`,
    one.min_order && `a least order of ${units(one.min_order)}`,
    LIMITS[one.limited_by],
  ].filter(Boolean);
  const stock = one.on_hand - (one.reserved ?? 0) + one.on_order;
  // The order is found on simulated shelves, where some sales are lost and some stock is of no use.
  const rest = one.on_hand === null ? 0 : one.wanted - (one.lead_time_demand + one.safety_stock - stock);
  return [
    ["Demand until the delivery after this one", one.lead_time_demand],
    [`Plus safety stock, for a ${percent(one.service_level)} chance of not running out`, one.safety_stock],
    [one.on_hand === null ? "On hand is unknown, so nothing is ordered" : "Less on hand", one.on_hand],
    one.reserved && ["Plus what of that is spoken for", one.reserved],
    [
      `Less on order${one.placed_in_page ? `, with ${units(one.placed_in_page)} marked as placed here` : ""}`,
      one.on_order,
    ],
    rest <= -1 && ["Less the sales that an empty shelf would lose before it arrives", -rest],
    rest >= 1 && [one.wanted ? "Plus stock that expires, or comes too late" : "Stock to spare", rest],
    ["Needed", one.wanted],
    [`Suggested${rounding.length ? `, after ${rounding.join(" and ")}` : ""}`, one.suggested],
    one.change && ["The buyer's quantity", one.order_quantity],
  ];
}

function changes(open) {
  const { change, placed } = line;
  const undo = () => reporting($("quantity-outcome"), () => post(route(`/orders/${change.id}/withdraw`)).then(refresh));
  return [
    change &&
      entry(
        `Changed to ${units(change.quantity)}. ${change.reason}`,
        signature(change),
        ...(open ? [button("Back to the suggestion", undo)] : []),
      ),
    placed && entry("This supplier's order is marked as placed.", signature(placed)),
  ].filter(Boolean);
}

onSubmit($("quantity-form"), () =>
  reporting($("quantity-outcome"), async () => {
    const { node, is_warehouse, change } = line;
    const body = {
      node,
      is_warehouse,
      quantity: $("quantity").valueAsNumber,
      reason: $("quantity-reason").value,
      replaces: change?.id,
    };
    await post(route("/orders/changes"), body).finally(refresh);
    $("quantity-reason").value = "";
    return "Saved. The supplier's order has your quantity.";
  }),
);
