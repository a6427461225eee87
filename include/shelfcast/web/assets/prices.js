// Try a price: choose items, dates and a discount, and have the DAG work out whether it pays.
import { go, place, shown } from "./address.js";
import { answerOf, followed, trigger, underWay } from "./dags.js";
import { $, button, element, muted, onSubmit, onTyped, options, reporting } from "./dom.js";
import { get, route } from "./server.js";
import { showTries } from "./tries.js";
import { shortName } from "./words.js";

const CHOICES = 12;
const items = new Map(); // by key, its chosen values. They are alternatives.
let asking; // the dataset and the cutoff that the form was filled in for
let following = false;

export async function showPrices(current) {
  const { view, run } = shown;
  const [{ flags, tries }, card] = await Promise.all([
    get(route("/discounts")),
    view.node && get(route("/node", { node: view.node })),
  ]);
  if (!current()) return;
  if (asking !== JSON.stringify([view.dataset, run.cutoff])) resetQuestion(flags);
  asking = JSON.stringify([view.dataset, run.cutoff]);
  if (card) {
    items.clear();
    choose(card);
  }
  $("asking").hidden = !run.editable || !run.published;
  if (!$("asking").hidden && !following) underWay("discount").then((started) => started && ask(started));
  await showTries(tries);
}

function resetQuestion(flags) {
  items.clear();
  showItems();
  for (const end of ["price-start", "price-end"]) options($(end), shown.run.future);
  $("flags").replaceChildren(
    ...flags.map((name) => element("label", {}, element("input", { type: "checkbox", value: name }), `With ${name}`)),
  );
  [$("asked").textContent, $("item-choices").textContent] = ["", ""];
}

function choose({ level, node }) {
  for (const key of level.split("/").filter((key) => Object.hasOwn(node, key)))
    items.set(key, new Set([...(items.get(key) ?? []), node[key]]));
  showItems();
}

function showItems() {
  const remove = (key, value) => () => {
    items.get(key).delete(value);
    if (!items.get(key).size) items.delete(key);
    showItems();
    $("item-search").focus();
  };
  const chips = [...items].flatMap(([key, values]) =>
    [...values].map((value) =>
      Object.assign(button(`${key}: ${value} ×`, remove(key, value)), { ariaLabel: `Remove the ${key} ${value}` }),
    ),
  );
  $("items").replaceChildren(
    muted(chips.length ? "Discounted:" : "Nothing is chosen, so everything is discounted."),
    ...chips,
  );
}

async function search(words) {
  const { nodes } = words ? await get(route("/nodes", { search: words })) : { nodes: [] };
  if (words !== $("item-search").value.trim()) return;
  // An item in all stores comes before the item in each.
  const widest = nodes.sort((a, b) => a.level.split("/").length - b.level.split("/").length).slice(0, CHOICES);
  $("item-choices").replaceChildren(
    ...widest.map((one) => button(`Add ${shortName(one)}`, () => choose(one))),
    words && !nodes.length ? muted("Nothing is called that.") : "",
  );
}

function question() {
  return {
    forecast: shown.run.cutoff,
    items: Object.fromEntries([...items].map(([key, values]) => [key, [...values]])),
    start: $("price-start").value,
    end: $("price-end").value,
    percent: $("percent").valueAsNumber,
    flags: [...$("flags").querySelectorAll(":checked")].map((one) => one.value),
  };
}

function ask(started) {
  if (following) return;
  const asked = asking;
  following = true;
  reporting($("asked"), async () => {
    const say = (textContent) => Object.assign($("asked"), { textContent, className: "" });
    const run = await followed(started ?? (await trigger("discount", question())), "Working it out.", say);
    const { id, problem } = await answerOf(run, "discount");
    if (problem) throw new Error(problem);
    if (asked === asking && shown.view.view === "prices") await go(place("prices", { tried: id }));
    return "";
  }).finally(() => {
    following = false;
  });
}

onTyped($("item-search"), (words) => reporting($("asked"), () => search(words)));
onSubmit($("question"), () => ask());
$("question").oninput = () => {
  if ($("price-end").value < $("price-start").value) $("price-end").value = $("price-start").value;
};
