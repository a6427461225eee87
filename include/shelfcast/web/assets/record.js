// How we did: earlier forecasts and overrides against the sales that followed.
import { go, link, place, shown } from "./address.js";
import { $, element, fill, muted, options } from "./dom.js";
import { accuracyOverTime } from "./plots.js";
import { get, route } from "./server.js";
import { count, nameOf, percent, tooFar, unitOf, units, when } from "./words.js";

const opening = (cutoff, node, text) => link({ ...place("forecast", { node }), cutoff, run: null }, text);

export async function showRecord(current) {
  const { forecasts, overrides } = await get(route("/record"));
  if (!current()) return;
  showOverrideRecord(overrides);
  await showForecasts(forecasts);
}

async function showForecasts(forecasts) {
  const scored = new Set(forecasts.map((one) => one.level));
  const levels = [
    ...new Set(
      [...scored]
        .filter((name) => !(name in shown.run.levels))
        .concat(Object.keys(shown.run.levels).filter((name) => scored.has(name))),
    ),
  ];
  const level = levels.includes(shown.view.level) ? shown.view.level : levels.at(-1);
  const rows = forecasts.filter((one) => one.level === level);
  const unit = unitOf(shown.run);
  options($("record-level"), levels, level);
  $("record-help").textContent = rows.length
    ? `How far each published forecast was off in a typical ${unit}, as a share of what then sold. Repeating the last season is the mark to beat.`
    : "No earlier forecast has met its sales yet. From the next run on, this shows how far each was off.";
  const lines = rows
    .toReversed()
    .map((one) => [
      opening(one.cutoff, null, when(one.cutoff)),
      count(one.steps, unit),
      percent(one.error),
      percent(one.naive_error),
      one.bias === null ? "–" : tooFar(one.bias),
    ]);
  fill($("track"), ["Forecast of", "Sales since", "Off by", "Repeating the last season", "Taken together"], lines);
  $("accuracy").hidden = !rows.length;
  if (rows.length) await Charts.draw($("accuracy"), accuracyOverTime(rows));
}

function showOverrideRecord({ count: number, helped, model_error, error, rows }) {
  $("helped-title").textContent = number
    ? `Overrides ${error < model_error ? "helped" : "did not help"}`
    : "Whether overrides helped";
  $("helped").textContent = number
    ? `${helped.toLocaleString("en")} of ${number.toLocaleString("en")} came closer to the sales than the model. Together they were off by ${units(error)} units, and the model by ${units(model_error)}.`
    : "No override has met its sales yet.";
  const lines = rows.map((one) => [
    [opening(one.cutoff, one.node, nameOf(one.node)), muted(`Forecast of ${when(one.cutoff)}`)],
    [one.reason, muted(one.author)],
    units(one.actual),
    units(one.model_error),
    units(one.error),
    element(
      "span",
      { className: one.error < one.model_error ? "good" : "bad" },
      one.error < one.model_error ? "helped" : "did not help",
    ),
  ]);
  fill($("override-record"), ["Override", "Reason", "Sold", "Model off by", "Override off by", ""], lines, ["Reason"]);
}

$("record-level").onchange = () => go({ ...shown.view, level: $("record-level").value });
