// The list beside a node: what lies under it, its siblings, or what a search finds.
import { go, link, place, shown } from "./address.js";
import { $, muted, onTyped, options, row } from "./dom.js";
import { get, route } from "./server.js";
import { change, nameOf, units } from "./words.js";

// The parameters that choose them. Beside a single series stand its siblings.
export function selection(card) {
  const { search, level } = shown.view;
  if (search) return { search };
  if (!card.splits.length) return { node: JSON.stringify(card.parents.at(-1) ?? {}), level: card.level };
  return { node: JSON.stringify(card.node), level: card.splits.includes(level) ? level : card.splits[0] };
}

// Without the keys that all chosen nodes share.
export function nameWithin({ level, node }, chosen) {
  const above = JSON.parse(chosen.node ?? "{}");
  return nameOf(
    node,
    level.split("/").filter((key) => !Object.hasOwn(above, key)),
  );
}

export async function showList(card, current, offset = 0) {
  const { search } = shown.view;
  const chosen = selection(card);
  const { count, nodes } = await get(route("/nodes", { ...chosen, offset }));
  if (!current()) return;
  if (document.activeElement !== $("search")) $("search").value = search ?? "";
  options($("level"), search ? [] : card.splits, chosen.level);
  const rows = nodes.map((one) => {
    const name = link(place("forecast", { node: one.node, search }), nameWithin(one, chosen));
    if (JSON.stringify(one.node) === JSON.stringify(card.node)) name.ariaCurrent = "true";
    return row([[name, ...(search ? [muted(one.level)] : [])], units(one.forecast), change(one.sold, one.forecast)]);
  });
  $("nodes")[offset ? "append" : "replaceChildren"](...rows);
  $("count").textContent =
    `${count.toLocaleString("en")} ${search ? "found" : card.splits.length ? `by ${chosen.level}` : "alongside"}`;
  $("more").hidden = $("nodes").rows.length >= count;
  $("more").onclick = () => showList(card, current, $("nodes").rows.length);

  const alone = !search && !card.splits.length;
  $("selection").textContent = `Download ${alone ? "this series" : "this list"}`;
  for (const format of ["csv", "xlsx"])
    $(format).href = route("/download", {
      ...(alone ? { node: JSON.stringify(card.node) } : chosen),
      format,
      bom: true,
    });
}

onTyped($("search"), (search) => go({ ...shown.view, view: "forecast", search }));
$("level").onchange = () => go({ ...shown.view, level: $("level").value });
