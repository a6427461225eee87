// The buyer's view: all suppliers, and what runs out. A supplier's order and a single line open in its place.
import { link, place, refresh, shown } from "./address.js";
import { $, button, confirmed, element, entry, fill, folded, muted, reporting } from "./dom.js";
import { lineLink, lineName, showLine, supplierLink, supplierName } from "./order-line.js";
import { get, post, route } from "./server.js";
import { showOrder, stateOf } from "./supplier.js";
import { count, money, signature, sum, units, when } from "./words.js";

export async function showOrders(current) {
  const { node, supplier } = shown.view;
  const book = node ? null : await get(route("/orders"));
  if (!current()) return;
  const part = node ? "line" : supplier ? "order" : "order-book";
  for (const id of ["line", "order", "order-book"]) $(id).hidden = id !== part;
  if (node) return showLine(current);
  if (supplier)
    return showOrder(
      book.suppliers.find((one) => supplierName(one.supplier) === supplier),
      current,
    );
  showSuppliers(book);
  showRunningOut(book.running_out);
  $("alerts").hidden = !book.alerts.length;
  $("alerts").replaceChildren(element("h2", {}, "Stock that needs a look"), ...book.alerts.map(alertList));
}

function showSuppliers({ suppliers, placed }) {
  const due = suppliers.filter((one) => one.lines && !one.placed && !one.from_warehouse);
  const worth = sum(due.map((one) => one.value ?? 0));
  $("orders-total").textContent = due.length
    ? `${count(due.length, "order")} to place, of ${count(sum(due.map((one) => one.lines)), "line")}${worth ? ` and worth ${money(worth)}` : ""}.`
    : "There is nothing to place.";
  const rows = suppliers.map((one) => {
    const { lines, units: quantity, value } = one.placed ?? one;
    return [
      supplierLink(one.supplier),
      stateOf(one),
      when(one.order_date),
      when(one.placed?.arrives ?? one.arrival_date),
      units(lines),
      units(quantity),
      money(value),
      money(one.min_value),
    ];
  });
  fill($("suppliers"), ["Supplier", "State", "Order on", "Arrives", "Lines", "Units", "Value", "Minimum"], rows, [
    "State",
  ]);
  $("on-the-way").hidden = !placed.length;
  $("placed").replaceChildren(...placed.toReversed().map(placedEntry));
}

function placedEntry(order) {
  const text = `${supplierName(order.supplier)}: ${count(order.lines, "line")}, ${units(order.units)} units${order.value ? ` worth ${money(order.value)}` : ""}, due by ${when(order.arrives)}`;
  const withdraw = () =>
    reporting($("book-outcome"), async () => {
      if (
        !(await confirmed(
          "Was this order not placed?",
          `${text}. It will no longer count as incoming.`,
          "Yes, withdraw the mark",
        ))
      )
        return "";
      await post(route(`/orders/${order.id}/withdraw`));
      await refresh();
      return "The mark is withdrawn.";
    });
  const download = element(
    "a",
    { className: "button", download: "", href: route("/orders/download", { placed: order.id }) },
    "Excel",
  );
  return entry(text, signature(order), download, ...(shown.run.editable ? [button("Withdraw", withdraw)] : []));
}

function showRunningOut({ count: number, lines }) {
  $("running-out-count").textContent = number
    ? `${count(number, "series", "series")} will probably run out first. Only a transfer or a quicker delivery helps.${number > lines.length ? ` These are the first ${lines.length}.` : ""}`
    : "Nothing that was counted is likely to.";
  const rows = lines.map((one) => [
    lineLink(one),
    supplierName(one.sender),
    units(one.on_hand),
    units(one.on_order),
    when(one.runs_out),
    when(one.arrival_date),
    units(one.missed),
  ]);
  fill(
    $("running-out"),
    ["Series", "Supplier", "On hand", "On order", "Runs out", "New order arrives", "Units short"],
    rows,
    ["Supplier"],
  );
}

function alertList({ alert, title, mend, count: number, rows }) {
  const named = (row) =>
    ["not_forecast", "perhaps_out_of_stock"].includes(alert) || row.is_warehouse
      ? lineName(row)
      : link(place("orders", { node: row.node }), lineName(row));
  const table = fill(
    element("table", {}),
    ["Series", "Where", "Date", "Units"],
    rows.map((row) => [named(row), row.alert_source ?? "", when(row.date), units(row.alert_units)]),
    ["Where"],
  );
  return folded(`${title}: ${number.toLocaleString("en")}`, muted(mend), table);
}
