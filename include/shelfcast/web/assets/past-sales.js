// What planners say of a node's past sales, for the next run to learn from.
import { refresh, shown } from "./address.js";
import { $, button, entry, onSubmit, options, reporting } from "./dom.js";
import { post, route } from "./server.js";
import { dates, nameOf, signature } from "./words.js";

let card;

export function showCorrections(shownCard, notes) {
  const place = (one) => JSON.stringify([one?.cutoff, one?.node]);
  if (place(card) !== place(shownCard)) {
    $("false-demand").reset();
    $("past-outcome").textContent = "";
    for (const end of ["past-start", "past-end"]) options($(end), shownCard.dates.toReversed());
  }
  card = shownCard;
  const overlaps = (node) => Object.entries(node).every(([key, value]) => (card.node[key] ?? value) === value);
  const standing = notes.filter((one) => one.demand && !one.withdrawn && (one.misfit || overlaps(one.node)));
  $("corrections").replaceChildren(...standing.toReversed().map(correctionEntry));
  $("false-demand").hidden = !shown.run.editable;
  $("past").hidden = !shown.run.editable && !standing.length;
}

function correctionEntry(one) {
  const { start, end, real } = one.demand;
  const withdraw = () =>
    reporting($("past-outcome"), async () => {
      await post(route(`/notes/${one.id}/withdraw`));
      await refresh();
      return "Withdrawn. The next run judges those sales by itself.";
    });
  return entry(
    `${nameOf(one.node)}, ${dates(start, end)}: ${real ? "real" : "no real"} demand. ${one.note}`,
    `${signature(one)}${one.misfit ? " · Left out, since the keys or the periods have changed" : ""}`,
    ...(shown.run.editable ? [button("Withdraw", withdraw)] : []),
  );
}

$("past-start").onchange = () => {
  $("past-end").value = $("past-start").value;
};
onSubmit($("false-demand"), () =>
  reporting($("past-outcome"), async () => {
    await post(route("/notes"), {
      node: card.node,
      start: $("past-start").value,
      end: $("past-end").value,
      real: false,
      note: $("past-note").value,
    });
    $("past-note").value = "";
    await refresh();
    return "Saved. The next run takes the demand of those periods as unknown.";
  }),
);
