// A book's trades, sortable. Only a page of rows is ever in the document, so any number stay quick.
import { $, element, fixed, significant } from "./dom.js";
import { labelled } from "./greeks.js";

const PAGE = 100;
const FIRST_TERMS = ["underlying", "period", "type", "strike", "lots", "quantity"];
const collator = new Intl.Collator("en", { numeric: true });
let rows = [], columns = [], order = {}, first = 0;

function position(result, greek) {
  const figure = result.greeks?.[greek];
  const ofSeveral = greek === "delta" && typeof figure === "object" && Object.keys(figure).length > 1;
  return figure === undefined || ofSeveral ? undefined : labelled(figure).reduce((total, [, value]) => total + value, 0) * result.quantity;
}

function columnsOf(results) {
  const present = new Set(results.flatMap((result) => Object.keys(result.terms ?? {})));
  const terms = [...FIRST_TERMS.filter((name) => present.has(name)), ...[...present].filter((name) => !FIRST_TERMS.includes(name))];
  const term = (name) => [name.replaceAll("_", " "), (result) => result.terms?.[name], (value) => significant(value, 8)];
  return [
    ["id", (result) => String(result.id)],
    ["row", (result) => result.row, String],
    ...terms.map(term),
    ["price", (result) => result.price, (value) => fixed(value, 6)],
    ["value", (result) => result.value, (value) => fixed(value, 2)],
    ["delta, units", (result) => position(result, "delta"), (value) => fixed(value, 0)],
    ["vega per 0.01", (result) => position(result, "vega"), (value) => fixed(value / 100, 0)],
    ["what to mend or know", (result) => result.error?.detail ?? result.warnings.join(" ")],
  ];
}

function showPage() {
  const cell = (value, index) => element("td", { className: index === columns.length - 1 ? "text" : "" }, typeof value === "number" ? columns[index][2](value) : String(value ?? ""));
  $("#trades tbody").replaceChildren(...rows.slice(first, first + PAGE).map(({ failed, cells }) => element("tr", { className: failed ? "failed" : "" }, ...cells.map(cell))));
  const heading = ([name], index) => {
    const button = element("button", { type: "button", onclick: () => sortBy(index) }, name);
    return element("th", { ariaSort: order.index === index ? (order.sign > 0 ? "ascending" : "descending") : "none", className: index === columns.length - 1 ? "text" : "" }, button);
  };
  $("#trades thead tr").replaceChildren(...columns.map(heading));
  $("#trades-shown").textContent = `${fixed(first + 1, 0)} to ${fixed(Math.min(first + PAGE, rows.length), 0)} of ${fixed(rows.length, 0)}`;
  $("#page-back").disabled = !first;
  $("#page-on").disabled = first + PAGE >= rows.length;
}

function sortBy(index) {
  order = { index, sign: order.index === index ? -order.sign : 1 };
  const compare = (one, other) => (typeof one === "number" && typeof other === "number" ? one - other : collator.compare(one, other));
  const missing = (row) => (row.cells[index] ?? "") === "";
  rows.sort((one, other) => missing(one) - missing(other) || order.sign * compare(one.cells[index], other.cells[index]));
  first = 0;
  showPage();
  $("#trades thead tr").children[index].firstChild.focus();
}

export function showTrades(results) {
  $("#trades").hidden = !results;
  if (!results) return;
  columns = columnsOf(results);
  rows = results.map((result) => ({ failed: Boolean(result.error), cells: columns.map(([, read]) => read(result)) }));
  rows.sort((one, other) => other.failed - one.failed);
  [order, first] = [{}, 0];
  for (const [id, step] of [["#page-back", -PAGE], ["#page-on", PAGE]]) {
    $(id).onclick = () => {
      first += step;
      showPage();
    };
  }
  showPage();
}
