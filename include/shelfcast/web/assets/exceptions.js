// What needs a person. It heads the page until a node is chosen or searched for.
"use strict";

const FIRST_EXCEPTIONS = 6;
const EXCEPTIONS = {
  changes: (one) => `The forecast went from ${units(one.before)} to ${units(one.after)}`,
  bias: (one) => `Too ${one.after > one.before ? "high" : "low"} in every backtest: ${units(one.after)} for sales of ${units(one.before)}`,
  one_offs: (one) => `A one-off on ${one.date}: sold ${units(one.before)}, usually ${units(one.after)}`,
  fallbacks: () => "A model failed on it",
};

async function showExceptions(current) {
  const { exceptions } = view.node || view.search ? { exceptions: [] } : await get(route("/exceptions"));
  if (!current()) return;
  const rows = exceptions.map((one) => row("td", [link(one.node, shortName(one)), EXCEPTIONS[one.kind](one), units(one.stake)]));
  const more = $("all-exceptions");
  $("exceptions").replaceChildren(...rows.slice(0, FIRST_EXCEPTIONS));
  $("attention").hidden = !rows.length;
  more.hidden = rows.length <= FIRST_EXCEPTIONS;
  more.textContent = `Show all ${rows.length}`;
  more.onclick = () => {
    $("exceptions").replaceChildren(...rows);
    rows[FIRST_EXCEPTIONS].querySelector("a").focus();
    more.hidden = true;
  };
}
