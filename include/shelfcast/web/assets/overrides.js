// A node's overrides: preview and save one, and list, withdraw and restore those that move it.
import { refresh, shown } from "./address.js";
import { AMOUNT_HELP, amountOf } from "./amounts.js";
import { $, button, confirmed, element, entry, fill, onSubmit, options, reporting } from "./dom.js";
import { get, post, route, saveOverrides } from "./server.js";
import { change, count, dates, nameOf, shortName, signature, signed, units } from "./words.js";

const AT_ONCE = 20;
let card;
let proposing; // the node and the cutoff that the form was filled in for

export function showOverrides(shownCard, { editable, latest, overrides, from_file }, most = AT_ONCE) {
  card = shownCard;
  const place = JSON.stringify([shown.view.dataset, card.cutoff, card.node]);
  if (place !== proposing) resetProposal();
  proposing = place;
  const standingFirst = overrides.toReversed().sort((a, b) => Boolean(a.withdrawn) - Boolean(b.withdrawn));
  const listed = [...standingFirst, ...from_file];
  const more = button(`Show all ${listed.length}`, () =>
    showOverrides(card, { editable, latest, overrides, from_file }, listed.length),
  );
  $("proposal").hidden = !editable || !latest;
  $("closed").hidden = !editable || latest;
  $("overriding").hidden = !editable && !listed.length;
  $("saved").replaceChildren(
    ...listed.slice(0, most).map((one) => savedEntry(one, editable)),
    ...(listed.length > most ? [element("li", {}, more)] : []),
  );
}

export const described = (one) =>
  `${nameOf(one.node)}, ${dates(one.start, one.end)}: ${one.set === null ? `${signed(100 * (one.scale - 1))}%` : `${units(one.set)} a period`}`;

function savedEntry(one, editable) {
  if (one.source) return entry(`${described(one)}. ${one.reason}`, `${one.author} · From ${one.source}`);
  const action = one.withdrawn ? button("Restore", () => restore(one.id)) : button("Withdraw", () => withdraw(one));
  const together =
    one.batch && !one.withdrawn ? [button("Withdraw all that were saved with it", () => withdraw(one, true))] : [];
  return entry(
    `${described(one)}. ${one.reason}`,
    `${signature(one)} · ${stateOf(one)}`,
    ...(editable ? [action, ...together] : []),
  );
}

function stateOf(one) {
  if (one.withdrawn)
    return `Withdrawn by ${one.withdrawn_by}, ${one.withdrawn.slice(0, 10)}${one.applied ? "; still in this forecast" : ""}`;
  if (one.misfit) return `Does not fit: ${one.misfit}`;
  return one.applied ? "In this forecast" : "Not in this forecast yet";
}

function resetProposal() {
  $("proposal").reset();
  for (const end of ["start", "end"]) options($(end), card.future, card.future[0]);
  unchecked();
}

// Only what has been previewed can be saved.
function unchecked() {
  $("save").disabled = $("effect").hidden = true;
  $("outcome").textContent = "";
  $("amount").setCustomValidity(amountOf($("amount").value, $("how").value) ? "" : AMOUNT_HELP);
  if ($("end").value < $("start").value) $("end").value = $("start").value;
}

function proposal() {
  const how = amountOf($("amount").value, $("how").value);
  return { node: card.node, start: $("start").value, end: $("end").value, reason: $("reason").value, ...how };
}

export const showEffect = (table, nodes) =>
  fill(
    table,
    ["On those dates", "Without", "With", "Change"],
    nodes.map((one) => [shortName(one), units(one.before), units(one.after), change(one.before, one.after)]),
  );

async function preview() {
  unchecked();
  const asked = JSON.stringify(proposal());
  const { parents, node, children, count } = await post(route("/overrides/preview"), proposal());
  if (asked !== JSON.stringify(proposal())) return "";
  showEffect($("effect"), [...parents, node, ...children]).tBodies[0].rows[parents.length].ariaCurrent = "true";
  $("save").disabled = false;
  return `Nothing is saved yet.${count > children.length ? ` These are the ${children.length} largest changes of ${count.toLocaleString("en")} beneath it.` : ""}`;
}

async function save() {
  $("try").focus();
  $("save").disabled = true;
  if (!(await saveOverrides(route("/overrides"), proposal()))) return "Nothing is saved yet.";
  resetProposal();
  await refresh();
  return "Saved. It takes effect when you republish, and in later runs.";
}

const withdraw = (one, together) =>
  reporting($("outcome"), async () => {
    const id = together ? one.batch : one.id;
    const all =
      together && (await get(route("/overrides"))).overrides.filter((other) => other.batch === id && !other.withdrawn);
    const title = together ? `Withdraw ${count(all.length, "override")}?` : "Withdraw this override?";
    if (
      !(await confirmed(
        title,
        `${together ? "" : `${described(one)}. `}By ${one.author}: ${one.reason}`,
        "Yes, withdraw",
      ))
    )
      return "";
    await post(route(`/overrides/${encodeURIComponent(id)}/withdraw`));
    unchecked();
    await refresh();
    return ["Withdrawn. ", button("Undo", () => restore(id))];
  });

const restore = (id) =>
  reporting($("outcome"), async () => {
    await post(route(`/overrides/${encodeURIComponent(id)}/restore`));
    await refresh();
    return "Restored.";
  });

onSubmit($("proposal"), () => reporting($("outcome"), preview));
$("proposal").oninput = unchecked;
$("save").onclick = () => reporting($("outcome"), save);
