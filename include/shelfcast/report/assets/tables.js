// A table that is too wide for its place is set as a list, since one that scrolls would cut its numbers short.

window.fitTables = () => {
  for (const table of document.querySelectorAll("table")) {
    table.classList.remove("stacked");
    const room = table.closest(".card");
    if (!room || table.getBoundingClientRect().right < room.getBoundingClientRect().right - 8) continue;
    const titles = table.tHead?.rows[0].cells ?? [];
    for (const cell of table.querySelectorAll("td")) cell.dataset.label = titles[cell.cellIndex]?.textContent ?? "";
    table.classList.add("stacked");
  }
};
addEventListener("resize", fitTables);
document.addEventListener("toggle", fitTables, true);
fitTables();
