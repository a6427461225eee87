// An exception above its node: the reason, the way through the queue, and the note that settles it.
import { go, link, place, refresh, shown } from "./address.js";
import { $, button, entry, muted, onSubmit, reporting } from "./dom.js";
import { post, route } from "./server.js";
import { money, signature, units, when } from "./words.js";

const REASONS = {
  changes: (one) => `The forecast went from ${units(one.before)} to ${units(one.after)} units since the last run`,
  bias: (one) =>
    `Too ${one.after > one.before ? "high" : "low"} in every backtest: ${units(one.after)} units for sales of ${units(one.before)}`,
  one_offs: (one) =>
    `Set aside as a one-off: ${one.until > one.date ? `from ${when(one.date)} to ${when(one.until)}` : `on ${when(one.date)}`} it sold ${units(one.before)}, and usually sells ${units(one.after)}`,
  fallbacks: () => "A model failed on it",
};
let opened;
let following;

export const reasonOf = (one) => REASONS[one.kind](one);
export const isOpen = (one) => !one.notes.length;
export const placeOf = (one) => place("forecast", { node: one.node, exception: one.id });

// The first and the last period that it is about, if the card has them.
export function periodsOf(one, card) {
  const periods = {
    changes: card.future.filter((date) => card.earlier.at(-1)?.future.includes(date) ?? true),
    bias: card.dates.slice(card.dates.length - card.backtest.length),
    one_offs: card.dates.filter((date) => date >= one.date && date <= (one.until ?? one.date)),
  }[one.kind];
  return periods?.length ? [periods[0], periods.at(-1)] : null;
}

// Gives the exception that the address names.
export function showException(exceptions) {
  const one = exceptions.find(({ id }) => id === shown.view.exception);
  if (one?.id !== opened?.id) [$("note").value, $("settled").textContent] = ["", ""];
  opened = one;
  $("exception").hidden = !one;
  if (!one) return null;
  const queue = exceptions.filter((other) => other === one || isOpen(other));
  const at = queue.indexOf(one);
  const step = (other, text) => (other ? link(placeOf(other), text) : muted(text));
  following = queue[at + 1] ?? queue.find(isOpen);
  $("reason-shown").textContent = `${reasonOf(one)}.${one.money === null ? "" : ` That comes to ${money(one.money)}.`}`;
  $("queue-steps").replaceChildren(
    step(queue[at - 1], "Previous"),
    muted(`${at + 1} of ${queue.length}`),
    step(queue[at + 1], "Next"),
    link(place("overview"), "Back to the list"),
  );
  $("exception-notes").replaceChildren(...one.notes.map(noteEntry));
  $("settle").hidden = !shown.run.editable || !isOpen(one);
  $("was-real").hidden = one.kind !== "one_offs";
  return one;
}

function noteEntry(note) {
  const reopen = () => reporting($("settled"), () => post(route(`/notes/${note.id}/withdraw`)).then(refresh));
  const state = note.demand?.real ? "Real demand, which the next run learns from" : "Done";
  return entry(
    note.note || state,
    `${note.note && `${state} · `}${signature(note)}`,
    ...(shown.run.editable ? [button("Reopen", reopen)] : []),
  );
}

onSubmit($("settle"), ({ submitter }) =>
  reporting($("settled"), async () => {
    const next = following && following !== opened ? placeOf(following) : place("overview");
    await post(route("/notes"), {
      exception: opened.id,
      note: $("note").value,
      real: submitter === $("was-real") || null,
    });
    await go(next);
  }),
);
