// Change many numbers: choose the grid's rows, and preview and save what was typed or pasted.
import { go, link, refresh, shown } from "./address.js";
import { AMOUNT_HELP } from "./amounts.js";
import { $, muted, onSubmit, onTyped, options, reporting } from "./dom.js";
import { nameWithin, selection } from "./list.js";
import { crumbs } from "./node.js";
import { described, showEffect } from "./overrides.js";
import { get, post, route, saveOverrides } from "./server.js";
import { drawSheet, unitsOf } from "./sheet.js";
import { count, shortName, when } from "./words.js";

// The rows that were shown, by dataset, cutoff and node. What is typed thus outlasts a visit to other rows.
const drafts = new Map();
let previewed;

const draft = () => {
  const key = JSON.stringify([shown.view.dataset, shown.run.cutoff]);
  return drafts.get(key) ?? drafts.set(key, new Map()).get(key);
};
const edited = (rows) =>
  [...rows.values()].flatMap((row) => Object.entries(row.edits).map(([step, text]) => ({ row, step, text })));

export async function showGrid(current) {
  const { view, run } = shown;
  const card = await get(route("/node", { node: view.node }));
  const chosen = selection(card);
  const offset = Number(view.offset) || 0;
  const found = await get(route("/grid", { ...chosen, offset }));
  if (!current()) return;
  const editable = run.editable && run.latest;
  const rows = found.nodes.map((one) => {
    const key = JSON.stringify(one.node);
    return draft()
      .set(key, { ...one, name: nameWithin(one, chosen), edits: draft().get(key)?.edits ?? {} })
      .get(key);
  });
  $("grid-parents").replaceChildren(...crumbs(card, "grid"));
  $("grid-name").textContent = view.search ? `Rows with “${view.search}”` : shortName(card);
  if (document.activeElement !== $("grid-search")) $("grid-search").value = view.search ?? "";
  options($("grid-level"), view.search ? [] : card.splits, chosen.level);
  $("grid-help").textContent = `Units a period, with all saved overrides. An overridden number is in italics. ${
    editable
      ? "Type over a number, or paste a block from a spreadsheet. +20% and x1.2 work too, and Delete brings a number back."
      : run.editable
        ? "Only the latest published forecast takes overrides."
        : ""
  }`;
  showPages(offset, found);
  $("block").hidden = !editable;
  unchecked();
  await drawSheet(rows, run.future, editable, unchecked, (text) =>
    reporting($("block-outcome"), () => Promise.reject(new Error(text))),
  );
}

function showPages(offset, { count, rows, nodes }) {
  const turn = (to, text) => link({ ...shown.view, offset: to }, text);
  $("grid-pages").replaceChildren(
    muted(count ? `Rows ${offset + 1} to ${offset + nodes.length} of ${count.toLocaleString("en")}` : "No rows"),
    ...(offset ? [turn(Math.max(offset - rows, 0), "Previous")] : []),
    ...(offset + rows < count ? [turn(offset + rows, "Next")] : []),
  );
}

// Only what has been previewed can be saved.
function unchecked() {
  const changes = edited(draft()).length;
  previewed = null;
  $("block-save").disabled = $("block-effect").hidden = true;
  $("block-try").disabled = $("block-clear").disabled = !changes;
  Object.assign($("block-outcome"), {
    textContent: changes ? `${count(changes, "number")} changed, and not saved yet.` : "",
    className: "",
  });
}

function block() {
  const cells = edited(draft()).map(({ row, step, text }) => {
    const [set, date] = [unitsOf(text, row.mean[step]), shown.run.future[step]];
    if (Number.isNaN(set)) throw new Error(`“${text}” cannot be read, in ${row.name} on ${when(date)}. ${AMOUNT_HELP}`);
    return { node: row.node, date, set };
  });
  return { cells, reason: $("block-reason").value };
}

async function preview() {
  const asked = block();
  const { top, nodes, count: changed, replaces } = await post(route("/grid/preview"), asked);
  if (JSON.stringify(asked) !== JSON.stringify(block())) return "";
  showEffect($("block-effect"), [top, ...nodes.filter((one) => one.level !== top.level)]);
  $("block-effect").scrollIntoView({ block: "nearest" });
  previewed = { ...asked, replaces: replaces.map((one) => one.id) };
  $("block-save").disabled = false;
  return [
    `Nothing is saved yet. This sets ${count(asked.cells.length, "number")} in ${count(changed, "row")}.`,
    changed > nodes.length ? ` These are the ${nodes.length} largest changes.` : "",
    ...replaces
      .slice(0, 5)
      .map((one) => `\nIn those cells it replaces ${one.author}'s override of ${described(one)} (${one.reason}).`),
    replaces.length > 5 ? `\nIt replaces ${count(replaces.length - 5, "other override")} too.` : "",
  ];
}

async function save() {
  const asked = previewed;
  $("block-try").focus();
  $("block-save").disabled = true;
  if (!(await saveOverrides(route("/grid"), asked))) return "Nothing is saved yet.";
  // What was typed while it was being saved is kept.
  const saved = new Map(asked.cells.map(({ node, date, set }) => [JSON.stringify([node, date]), set]));
  for (const { row, step, text } of edited(draft())) {
    if (saved.get(JSON.stringify([row.node, shown.run.future[step]])) === unitsOf(text, row.mean[step]))
      delete row.edits[step];
  }
  $("block-reason").value = "";
  await refresh();
  return `Saved ${count(asked.cells.length, "number")}. They take effect when you republish, and in later runs.`;
}

onSubmit($("block"), () => reporting($("block-outcome"), preview));
onTyped($("grid-search"), (search) => go({ ...shown.view, search, offset: null }));
$("block-reason").oninput = unchecked;
$("block-save").onclick = () => reporting($("block-outcome"), save);
$("block-clear").onclick = () => {
  draft().clear();
  refresh();
};
$("grid-level").onchange = () => go({ ...shown.view, level: $("grid-level").value, offset: null });
(window.frameElement ? parent : window).addEventListener("beforeunload", (event) => {
  if ([...drafts.values()].some((rows) => edited(rows).length)) event.preventDefault();
});
