// Preview, save and withdraw overrides, and have Airflow republish the forecast with them.
"use strict";

let proposing, republishing = false;  // `proposing` names the node and cutoff that the form was filled in for

async function showOverrides(current = () => true) {
  const { editable, latest, unpublished, overrides } = await get(route("/overrides"));
  if (!current()) return;
  const place = JSON.stringify([view.dataset, card.cutoff, card.node]);
  if (place !== proposing) resetProposal();
  proposing = place;
  // Those of this node, above it and beneath it. One that no longer fits has no node, and shows everywhere.
  const within = (inner, outer) => Object.entries(outer).every(([key, value]) => inner[key] === value);
  const related = overrides.filter(({ node, misfit }) => misfit || within(node, card.node) || within(card.node, node)).toReversed();
  $("proposal").hidden = !editable || !latest;
  $("closed").hidden = !editable || latest;
  $("overriding").hidden = !editable && !related.length;
  $("saved").hidden = !related.length;
  $("saved").tBodies[0].replaceChildren(...related.map((one) => row("td", [
    nameOf(one.node), one.start === one.end ? one.start : `${one.start} to ${one.end}`,
    one.set === null ? `${signed(100 * (one.scale - 1))}%` : `${units(one.set)} a period`,
    one.reason, `${one.author}\n${one.saved.slice(0, 10)}`, stateOf(one),
    editable && !one.withdrawn ? element("button", { type: "button", onclick: () => withdraw(one) }, "Withdraw") : "",
  ])));
  if (republishing) return;
  $("unpublished").hidden = !unpublished || !card.published || !latest;
  $("waiting").textContent = `${unpublished} ${unpublished > 1 ? "changes to the overrides are" : "change to the overrides is"} not in the published forecast yet.`;
  $("republish").hidden = !editable;
}

function stateOf(one) {
  if (one.withdrawn) return `Withdrawn by ${one.withdrawn_by}, ${one.withdrawn.slice(0, 10)}${one.applied ? "; still in this forecast" : ""}`;
  if (one.misfit) return `Does not fit: ${one.misfit}`;
  return one.applied ? "In this forecast" : one.due ? "Not in this forecast" : "For another forecast";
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
  const clear = amountOf($("amount").value, $("how").value);
  $("amount").setCustomValidity(clear ? "" : "Write a bare number, +20% or -20% for a change, or x1.2 for a factor.");
  if ($("end").value < $("start").value) $("end").value = $("start").value;
}

// As in the overrides file, +20% is a change and x1.2 a factor. A bare number means what `how` says.
function amountOf(typed, how) {
  const form = /^([x×*]?)([+-]?)(\d+(?:\.\d*|,\d\d?)?|\.\d+)(%?)$/i;  // 1,200 could be read in two ways
  const [, times, sign, digits, percent] = typed.replace(/\s/g, "").replace("\u2212", "-").match(form) ?? [];
  const number = Number(sign + digits?.replace(",", "."));
  if (times) return sign || percent ? null : { scale: number };
  if (percent ? sign : how === "scale") return number >= -100 ? { scale: 1 + number / 100 } : null;
  return digits && !sign && !percent ? { set: number } : null;
}

function proposal() {
  const how = amountOf($("amount").value, $("how").value);
  return { node: card.node, start: $("start").value, end: $("end").value, reason: $("reason").value, ...how };
}

async function reporting(work) {
  try {
    Object.assign($("outcome"), { textContent: await work(), className: "" });
  } catch (error) {
    Object.assign($("outcome"), { textContent: error.message, className: "bad" });
  }
}

function preview(event) {
  event.preventDefault();
  unchecked();
  const asked = JSON.stringify(proposal());
  reporting(async () => {
    const { parents, node, children, count } = await post(route("/overrides/preview"), proposal());
    if (asked !== JSON.stringify(proposal())) return "";
    $("effect").tBodies[0].replaceChildren(...[...parents, node, ...children].map((one) => Object.assign(
      row("td", [shortName(one), units(one.before), units(one.after), change(one.before, one.after)]), { ariaCurrent: one === node ? "true" : null },
    )));
    $("save").disabled = $("effect").hidden = false;
    return `Nothing is saved yet.${count > children.length ? ` These are the ${children.length} largest changes of ${count.toLocaleString("en")} beneath it.` : ""}`;
  });
}

function save(address, body) {
  $("save").disabled = true;
  $("try").focus();
  reporting(async () => {
    try {
      await post(address, body);
    } catch (error) {
      if (error.status !== 409) throw error;
      // The server wants a confirmation. It is given for what was sent, whatever the form holds by now.
      $("leap").textContent = error.message;
      $("confirm").onclick = () => save(address, { ...body, confirmed: true });
      $("confirmation").showModal();
      return "Nothing is saved yet.";
    }
    resetProposal();
    await showOverrides();
    return "Saved. It takes effect when you republish, and in later runs.";
  });
}

function withdraw(one) {
  $("try").focus();
  reporting(async () => {
    await post(route(`/overrides/${encodeURIComponent(one.id)}/withdraw`));
    unchecked();
    await showOverrides();
    return "Withdrawn.";
  });
}

async function republish() {
  const dag = `revise_${view.dataset}`, runs = `../api/v2/dags/${encodeURIComponent(dag)}/dagRuns`;
  republishing = $("republish").disabled = true;
  try {
    let run = await post(runs, { logical_date: null, conf: { forecast: card.cutoff } });
    while (!["success", "failed"].includes(run.state)) {
      $("waiting").textContent = run.state === "queued" ? `Waiting for Airflow to start ${dag}, which must not be paused.` : "Republishing.";
      await new Promise((resolve) => setTimeout(resolve, 2000));
      run = await get(`${runs}/${encodeURIComponent(run.dag_run_id)}`);
    }
    if (run.state === "failed") throw new Error(`The log of ${dag} says why.`);
    republishing = false;
    unchecked();
    await go({ ...view, run: null });
  } catch (error) {
    $("waiting").textContent = `Nothing was republished. ${error.message}`;
  } finally {
    republishing = $("republish").disabled = false;
  }
}

addEventListener("DOMContentLoaded", () => {
  Object.assign($("proposal"), { onsubmit: preview, oninput: unchecked });
  $("save").onclick = () => save(route("/overrides"), proposal());
  $("republish").onclick = republish;
});
