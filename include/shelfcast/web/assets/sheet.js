// The grid's cells, in Tabulator. A cell holds text: its number as it was shown, or what was typed over it.
import { amountOf } from "./amounts.js";
import { $, element } from "./dom.js";
import { typed, when } from "./words.js";

let table;

// What a cell's text stands for: NaN if it cannot be read. A change such as +20% starts from the `mean`.
export function unitsOf(text, mean) {
  const amount = amountOf(text, "set");
  return amount?.set ?? (amount ? amount.scale * mean : Number.NaN);
}

// `rows` have a `name`, a `mean`, the `overridden` steps and their `edits` by step, which this keeps up to date.
export async function drawSheet(rows, periods, editable, onEdit, onRefusal) {
  const write = (cell, text) => {
    const [row, step] = [rows[cell.getData().id], Number(cell.getField())];
    const plain = text.trim() === "" || text.trim() === typed(row.mean[step]);
    if (plain) delete row.edits[step];
    else row.edits[step] = text.trim();
    const value = row.edits[step] ?? typed(row.mean[step]);
    if (cell.getValue() !== value) cell.setValue(value);
  };
  const formatter = (cell) => {
    const [row, step, text] = [rows[cell.getData().id], Number(cell.getField()), cell.getValue() ?? ""];
    const changed = text !== typed(row.mean[step]);
    const marks = {
      overridden: row.overridden.includes(step),
      changed,
      unreadable: changed && Number.isNaN(unitsOf(text, row.mean[step])),
    };
    for (const [name, on] of Object.entries(marks)) cell.getElement().classList.toggle(name, on);
    return element("span", {}, text);
  };
  const focused = document.activeElement;
  table?.destroy();
  table = new Tabulator($("grid"), {
    data: rows.map((row, id) => ({
      id,
      name: row.name,
      ...row.mean.map((mean, step) => row.edits[step] ?? typed(mean)),
    })),
    rowHeader: {
      field: "name",
      frozen: true,
      hozAlign: "left",
      widthGrow: 0,
      headerSort: false,
      width: Math.min(260, innerWidth / 3),
      formatter: (cell) => element("span", { title: cell.getValue() }, cell.getValue()),
    },
    columns: periods.map((date, step) => ({
      title: when(date),
      field: String(step),
      formatter,
      editor: editable && "input",
      editorParams: { selectContents: true },
    })),
    columnDefaults: {
      headerSort: false,
      resizable: false,
      minWidth: 16 + 8 * periods[0].length,
      hozAlign: "right",
      headerHozAlign: "right",
    },
    height: Math.min(30 * rows.length + 46, Math.max(innerHeight - 330, 240)),
    rowHeight: 28,
    layout: "fitColumns",
    selectableRange: 1,
    selectableRangeColumns: true,
    selectableRangeRows: true,
    selectableRangeClearCells: editable,
    selectableRangeClearCellsValue: "",
    editTriggerEvent: "dblclick",
    keybindings: { navNext: false, navPrev: false }, // so that Tab leaves the grid
    clipboard: "copy",
    clipboardCopyRowRange: "range",
    clipboardCopyStyled: false,
    clipboardCopyConfig: { rowHeaders: false, columnHeaders: false },
  });
  table.on("cellEdited", (cell) => {
    write(cell, cell.getValue() ?? "");
    onEdit();
  });
  $("grid").onkeydown = (event) => {
    // Tabulator makes every cell a stop for Tab, and the arrows reach them already.
    if (event.key === "Tab") for (const one of $("grid").querySelectorAll(".tabulator-cell")) one.tabIndex = -1;
    else if (editable) startTyping(event);
  };
  $("grid").onpaste = editable ? (event) => paste(event, rows.length, periods.length, onRefusal) : null;
  await new Promise((resolve) => table.on("tableBuilt", resolve));
  focused.focus(); // Tabulator takes the keyboard, also from a search that is being typed
}

const selected = () =>
  table
    .getRanges()[0]
    .getStructuredCells()
    .map((cells) => cells.filter((cell) => cell.getField() !== "name"));

// As in a spreadsheet, a key that is typed on a cell replaces its text.
function startTyping(event) {
  if (event.target.matches("input") || event.key.length > 1 || event.ctrlKey || event.metaKey) return;
  selected()[0][0]?.edit();
}

// One value fills the selection, and a block begins at its corner. Tabulator's own would cut a large block short.
function paste(event, height, width, onRefusal) {
  if (event.target.matches("input")) return;
  event.preventDefault();
  const block = event.clipboardData
    .getData("text/plain")
    .replace(/\r?\n$/, "")
    .split(/\r?\n/)
    .map((line) => line.split("\t"));
  const cells = selected();
  if (block.flat().length === 1) {
    if (block[0][0].trim()) for (const cell of cells.flat()) cell.setValue(block[0][0]);
    return;
  }
  const [top, left, wide] = [
    cells[0][0].getData().id,
    Number(cells[0][0].getField()),
    Math.max(...block.map((line) => line.length)),
  ];
  if (top + block.length > height || left + wide > width) {
    onRefusal(
      `Nothing was pasted. The block has ${block.length} rows of ${wide}, and from this cell there is room for ${height - top} of ${width - left}.`,
    );
    return;
  }
  for (const [down, line] of block.entries()) {
    for (const [across, text] of [...line.entries()].filter(([, one]) => one.trim()))
      table
        .getRow(top + down)
        .getCell(String(left + across))
        .setValue(text);
  }
}
