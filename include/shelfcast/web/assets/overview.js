// This week: whether one can order from the forecast, and the queue of what needs a look.
import { go, link, shown } from "./address.js";
import { $, bullets, element, fill, folded, muted } from "./dom.js";
import { isOpen, placeOf, reasonOf } from "./queue.js";
import { get, route } from "./server.js";
import { count, money, shortName, signature, units } from "./words.js";

const AT_ONCE = 20;

export async function showOverview(current) {
  showVerdict(shown.run);
  const { exceptions } = await get(route("/exceptions"));
  if (current()) showQueue(exceptions, AT_ONCE);
}

function showVerdict({ verdict, set_aside, drift, failed, warnings }) {
  const headed = (title, texts, className = "") =>
    texts.length ? [element("h3", { className }, title), bullets(texts)] : [];
  const tried = verdict.tried ? `The method was tried from ${verdict.tried}. ` : "";
  $("verdict").className = `card ${verdict.grade}-grade`;
  $("headline").textContent = verdict.headline;
  $("reliability").replaceChildren(
    element("p", {}, tried + verdict.sentences.join(" ")),
    ...headed("Where not to trust it", verdict.doubts),
  );
  $("remarks").replaceChildren(
    ...headed("Some of the data is in doubt, and was set aside", set_aside, "bad"),
    ...headed("Earlier forecasts are drifting", drift, "warn"),
    ...headed("Models that failed", failed, "warn"),
    ...(warnings.length ? [folded(`${count(warnings.length, "warning")} about the data`, bullets(warnings))] : []),
  );
}

function showQueue(exceptions, most) {
  const open = exceptions.filter(isOpen);
  const listed = shown.view.done ? exceptions : open;
  const priced = exceptions.some((one) => one.money !== null);
  const why = (one) => [
    reasonOf(one),
    ...one.notes.map((note) => muted(`Done by ${signature(note)}${note.note && `: ${note.note}`}`)),
  ];
  const rows = listed
    .slice(0, most)
    .map((one) => [
      link(placeOf(one), shortName(one)),
      why(one),
      units(one.stake),
      ...(priced ? [money(one.money)] : []),
    ]);
  fill($("exceptions"), ["Series", "Why", "Units at stake", ...(priced ? ["Money at stake"] : [])], rows, ["Why"]);
  $("queue-count").textContent = exceptions.length
    ? `${open.length} open, ${exceptions.length - open.length} done. The most ${priced ? "money" : "units"} at stake comes first.`
    : "Nothing stands out from the noise.";
  $("with-done").checked = Boolean(shown.view.done);
  $("more-exceptions").hidden = listed.length <= most;
  $("more-exceptions").onclick = () => {
    showQueue(exceptions, most + 5 * AT_ONCE);
    $("exceptions").tBodies[0].rows[most].querySelector("a").focus();
  };
}

$("with-done").onchange = () => go({ ...shown.view, done: $("with-done").checked });
