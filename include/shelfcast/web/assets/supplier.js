// One supplier's order: its lines, its download, and the mark that it was placed.
import { go, link, place, refresh, shown } from "./address.js";
import { $, confirmed, element, fill, muted, onSubmit, reporting } from "./dom.js";
import { lineLink, supplierName } from "./order-line.js";
import { get, post, route } from "./server.js";
import { count, money, signature, units, when } from "./words.js";

let order;
const outdated = ({ placed }) => placed && placed.cutoff !== shown.run.cutoff;

export function stateOf(one) {
  const said = (className, text) => element("span", { className }, text);
  if (outdated(one)) return said("bad", "Republish first: its last order was placed after this run had begun");
  if (one.placed) {
    const more = one.placed.counted && one.lines ? `, and ${units(one.units)} more units are suggested` : "";
    return said("good", `Placed by ${signature(one.placed)}${more}`);
  }
  if (!one.lines) return said("muted", one.waits ? "Waits, for the minimum or the budget" : "Nothing to order");
  if (one.below_minimum) return said("bad", "Beneath the supplier's minimum");
  return said(
    "",
    `${one.from_warehouse ? "To send" : "To place"}${one.changed ? `, with ${count(one.changed, "change")}` : ""}`,
  );
}

function contents(one) {
  const { lines, units: quantity, value } = one.placed ?? one;
  return `${count(lines, "line")}, ${units(quantity)} units${value ? `, worth ${money(value)}` : ""}`;
}

export async function showOrder(one, current) {
  if (!one) throw new Error("These orders have no such supplier.");
  if (one.supplier !== order?.supplier || shown.run.run_id !== order.run)
    [$("arrives").value, $("placing-outcome").textContent] = ["", ""];
  order = { ...one, run: shown.run.run_id };
  const { supplier, placed } = one;
  $("order-name").textContent = supplierName(supplier);
  $("order-links").replaceChildren(link(place("orders"), "All suppliers"));
  $("order-state").replaceChildren(
    stateOf(one),
    `. ${contents(one)}.${one.min_value ? ` The minimum is ${money(one.min_value)}.` : ""} Due by ${when(placed?.arrives ?? one.arrival_date)}.`,
  );
  for (const format of ["xlsx", "csv"])
    Object.assign($(`order-${format}`), {
      href: route("/orders/download", { supplier, format, bom: true }),
      hidden: outdated(one) || !(placed ?? one).lines,
    });
  $("placing").hidden = !shown.run.editable || !shown.run.latest || Boolean(placed) || !one.lines || one.from_warehouse;
  $("every-line").checked = Boolean(shown.view.every);
  $("every-line").parentElement.hidden = Boolean(placed);
  await showLines([], current);
}

async function showLines(earlier, current) {
  const found = await get(
    route("/orders/lines", { supplier: order.supplier, every: shown.view.every, offset: earlier.length }),
  );
  if (!current()) return;
  const lines = [...earlier, ...found.lines];
  const ordered = (one) => [
    element("strong", {}, units(one.order_quantity)),
    ...(one.change ? [muted(`in place of ${units(one.suggested)}`)] : []),
  ];
  const rows = lines.map((one) => [
    lineLink(one),
    units(one.on_hand),
    units(one.on_order),
    when(one.runs_out),
    units(one.pack_size),
    ordered(one),
    money(one.value),
  ]);
  fill($("lines"), ["Series", "On hand", "On order", "Runs out", "Pack", "Order", "Value"], rows);
  $("more-lines").hidden = lines.length >= found.count;
  $("more-lines").onclick = () => showLines(lines, current);
}

onSubmit($("placing"), () =>
  reporting($("placing-outcome"), async () => {
    const body = { supplier: order.supplier, seen: order.mark, arrives: $("arrives").value || null };
    const text = `${supplierName(order.supplier)}: ${contents(order)}.${order.below_minimum ? " That is beneath the minimum." : ""} Nothing is sent from here.`;
    if (!(await confirmed("Have you placed this order?", text, "Yes, mark it as placed"))) return "";
    await post(route("/orders/placed"), body).finally(refresh);
    return "It counts as incoming until your own files show it, or its delivery date has passed.";
  }),
);
$("every-line").onchange = () => go({ ...shown.view, every: $("every-line").checked });
