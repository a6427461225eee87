// The banner that says what the published forecast lacks, and has Airflow republish it.
import { go, shown } from "./address.js";
import { followed, trigger, underWay } from "./dags.js";
import { $ } from "./dom.js";
import { count } from "./words.js";

let following = null; // the dataset that is being republished

export async function showUnpublished() {
  const { unpublished, published, latest, editable } = shown.run;
  const parts = [
    [unpublished.overrides, "overrides"],
    [unpublished.orders, "placed orders"],
  ].filter(([number]) => number);
  const busy = following === shown.view.dataset;
  $("unpublished").hidden = !busy && !(parts.length && published && latest);
  $("republish").hidden = busy || !editable;
  if (busy || $("unpublished").hidden) return;
  const changes = parts.map(([number, what]) => `${count(number, "change")} to the ${what}`).join(" and ");
  $("waiting").textContent = `Not in the published forecast yet: ${changes}.`;
  const run = await underWay("revise");
  if (run) republish(run);
}

async function republish(started) {
  if (following) return;
  const dataset = shown.view.dataset;
  const say = (text) => {
    if (shown.view.dataset === dataset) $("waiting").textContent = text;
  };
  following = dataset;
  $("republish").hidden = true;
  try {
    await followed(started ?? (await trigger("revise", { forecast: shown.run.cutoff })), "Republishing.", say);
    following = null;
    if (shown.view.dataset === dataset) await go({ ...shown.view, run: null });
  } catch (error) {
    following = null;
    say(`Nothing was republished. ${error.message}`);
    $("republish").hidden = !shown.run?.editable;
  }
}

$("republish").onclick = () => republish();
