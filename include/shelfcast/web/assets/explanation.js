// Why this number: a waterfall of the forecast's parts. It is a table, so that a screen reader can read it.
import { $, element, row } from "./dom.js";
import { signed, sum, units } from "./words.js";

const PARTS = {
  level: "Level and trend",
  weekday: "Weekday",
  season: "Season",
  rivals: "Rivals' offers",
  closure: "Closed or stopped",
  models: "What the learned models add",
  reconciliation: "Adding up with other levels",
  assortment: "Launches and end dates",
  override: "Overrides",
};
const partName = (name) => (Object.hasOwn(PARTS, name) ? PARTS[name] : name.slice(name.indexOf("/") + 1));

export function showExplanation(card) {
  const period = $("period"),
    kept = period.value;
  $("why").hidden = !Object.keys(card.parts).length;
  period.replaceChildren(
    new Option("All", ""),
    ...card.future.map((date) => new Option(date.replace("T", " "), date, false, date === kept)),
  );
  period.onchange = () => showParts(card);
  showParts(card);
}

function showParts(card) {
  const dates = $("period").value ? [$("period").value] : card.future,
    last = card.earlier.at(-1);
  const over = (forecast, values, some) => sum(some.map((date) => values?.[forecast.future.indexOf(date)] ?? 0));
  // The last forecast reaches less far, so the two are compared on the dates that both have.
  const shared = last && Object.keys(last.parts).length ? dates.filter((date) => last.future.includes(date)) : [];
  const since = (now, then) => (shared.length ? signed(over(card, now, shared) - over(last, then, shared)) : "");
  $("since").textContent = shared.length
    ? `Since ${last.cutoff}${shared.length < dates.length ? `, on ${shared.length} shared dates` : ""}`
    : "";

  let total = 0;
  const steps = Object.keys({ ...card.parts, ...(shared.length ? last.parts : {}) })
    .map((name) => {
      const from = total;
      total += over(card, card.parts[name], dates);
      return { name, from, to: total };
    })
    .filter(
      ({ name, from, to }) =>
        signed(to - from) !== "0" || !["", "0"].includes(since(card.parts[name], last?.parts[name])),
    );
  const longest = Math.max(...steps.map(({ to }) => to), 1e-9),
    mean = over(card, card.mean, dates);
  const bar = (from, to, kind) =>
    element("span", {
      className: `bar ${kind}`,
      style: `margin-left: ${(100 * Math.min(from, to)) / longest}%; width: ${(100 * Math.abs(to - from)) / longest}%`,
    });
  $("parts").replaceChildren(
    ...steps.map(({ name, from, to }) =>
      row([
        partName(name),
        bar(from, to, name === "level" ? "whole" : to < from ? "bad" : "good"),
        name === "level" ? units(to) : signed(to - from),
        since(card.parts[name], last?.parts[name]),
      ]),
    ),
    row(["Forecast", bar(0, mean, "whole"), units(mean), since(card.mean, last?.mean)]),
  );
  const known = card.last_year && dates.every((date) => card.last_year[card.future.indexOf(date)] !== null);
  $("last-year").textContent = known
    ? `A year before, it sold ${units(over(card, card.last_year, dates))}.`
    : "There are no sales of a year before to compare with.";
}
