// A book's trades, sortable. Only a page of rows is ever in the document, so any number stay quick.
import { $, element, fixed, money, significant } from "./dom.js";
import { GREEKS, labelled } from "./greeks.js";

const PAGE = 100;
const collator = new Intl.Collator("en", { numeric: true });
let rows = [], columns = [], order = {}, first = 0;

function position(result, greek) {
  const figure = result.greeks?.[greek];
  const ofSeveral = greek === "delta" && typeof figure === "object" && Object.keys(figure).length > 1;
  return figure === undefined || ofSeveral ? undefined : labelled(figure).reduce((total, [, value]) => total + value, 0) * result.quantity;
}

// Each has a heading, what it reads, how it shows a number, and its class. A narrow window leaves out the extras.
function columnsOf(results) {
  const all = [
    ["id", (result) => String(result.id), String, "label"],
    ["trade", (result) => result.description ?? "", String, "text"],
    ["strike", (result) => result.terms?.strike, (value) => significant(value, 8), "extra"],
    ["price", (result) => result.price, (value) => fixed(value, 6), "extra"],
    ["value", (result) => result.value, (value) => fixed(value, 2), ""],
    ["day's P&L", (result) => result.explain?.pnl, money, ""],
    ["since dealt", (result) => result.pnl, money, "extra"],
    ["delta, units", (result) => position(result, "delta"), money, "extra"],
    ["vega per 0.01", (result) => position(result, "vega"), (value) => money(value * GREEKS.vega[1]), "extra"],
    ["theta per day", (result) => position(result, "theta"), (value) => money(value * GREEKS.theta[1]), "extra"],
  ];
  return all.filter(([, read]) => results.some((result) => read(result) !== undefined));
}

function showRow({ result, cells }) {
  const shown = cells.map((value, index) => element("td", { className: columns[index][3] }, typeof value === "number" ? columns[index][2](value) : String(value ?? "")));
  const notice = result.error?.detail ?? result.warnings.join(" ");
  if (notice) shown[1].append(element("div", { className: result.error ? "error" : "warning" }, notice));
  return element("tr", { className: result.error ? "failed" : "" }, ...shown);
}

function showPage() {
  $("#trades tbody").replaceChildren(...rows.slice(first, first + PAGE).map(showRow));
  const heading = ([name, , , className], index) => {
    const button = element("button", { type: "button", onclick: () => sortBy(index) }, name);
    return element("th", { ariaSort: order.index === index ? (order.sign > 0 ? "ascending" : "descending") : "none", className }, button);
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
  rows = results.map((result) => ({ result, cells: columns.map(([, read]) => read(result)) }));
  rows.sort((one, other) => Boolean(other.result.error) - Boolean(one.result.error));
  [order, first] = [{}, 0];
  for (const [id, step] of [["#page-back", -PAGE], ["#page-on", PAGE]]) {
    $(id).onclick = () => {
      first += step;
      showPage();
    };
  }
  showPage();
}
