// A book's risk: its delta and the hedge, the ladder, stress scenarios, and the P&L of the history.
import { colour, draw, inert, marker } from "./chart.js";
import { $, fillTable, fixed, money, significant } from "./dom.js";
import { labelled } from "./greeks.js";

const SHADES = ["first", "second", "third", "bad", "quiet"];
const WORST_DAYS = 8;
const signed = (value) => `${value > 0 ? "+" : ""}${significant(value, 4)}`;

export function showDelta({ greeks, lots }) {
  const inLots = Object.keys(lots ?? {}).length === Object.keys(greeks.delta).length;
  const traces = Object.entries(inLots ? lots : greeks.delta).map(([name, byContract], index) => {
    const bars = labelled(byContract);
    return { type: "bar", name: inert(name), x: bars.map(([label]) => inert(label || name)), y: bars.map(([, value]) => value), marker: { color: colour(SHADES[index % SHADES.length]) } };
  });
  draw("delta-bars", traces, { y: inLots ? "lots" : "units", xaxis: { type: "category", categoryorder: "category ascending" }, yaxis: { hoverformat: ",.2f" }, showlegend: true });
}

export function showLadder({ ladder, totals: { value } }) {
  const z = ladder.volatility.map((_, column) => ladder.values.map((row) => (row[column] === null ? null : Math.round(100 * (row[column] - value)) / 100)));
  const colorscale = [[0, colour("bad")], [0.5, colour("card")], [1, colour("third")]];
  const [x, y] = [ladder.price.map((shift) => `${signed(100 * shift)}%`), ladder.volatility.map((shift) => signed(shift))];
  const map = { type: "heatmap", x, y, z, zmid: 0, colorscale, showscale: false, xgap: 2, ygap: 2, texttemplate: "%{z:.3~s}", hovertemplate: "prices %{x}, volatility %{y}: %{z:,.0f}<extra></extra>" };
  const plain = { type: "category", showgrid: false };
  draw("ladder-map", [map], { x: "prices", y: "volatility", xaxis: plain, yaxis: plain, hovermode: "closest" });
}

export function showHedge(hedge) {
  const columns = new Map();
  for (const { underlying, contract = "spot", size, unit } of hedge) {
    const name = [underlying, unit].filter(Boolean).join(", ");
    if (!columns.has(name)) columns.set(name, new Map());
    columns.get(name).set(contract, `${size > 0 ? "+" : ""}${fixed(size, Number.isInteger(size) ? 0 : 2)}`);
  }
  const months = [...new Set(hedge.map(({ contract = "spot" }) => contract))].sort();
  const rows = months.map((month) => [month, ...[...columns.values()].map((sizes) => sizes.get(month) ?? "")]);
  fillTable("#hedge", ["Contract", ...columns.keys()], rows.length ? rows : [["Already flat"]]);
}

export function showHistogram(risk) {
  const { edges, days } = risk.histogram;
  const tops = edges.slice(1);
  const shades = tops.map((top) => colour(top > -risk.var ? "first" : "bad"));
  const bars = { type: "bar", x: tops.map((top, index) => (edges[index] + top) / 2), y: days, width: 0.92 * (edges[1] - edges[0]), marker: { color: shades }, hovertemplate: "%{y} days near %{x:,.0f}<extra></extra>" };
  draw("pnl-histogram", [bars], { x: "P&L", y: "days", shapes: [marker("x", -risk.var, ` VaR ${money(risk.var)}`)], hovermode: "closest" });
  $("#histogram .note").textContent = `Today's book under ${fixed(risk.pnl.length, 0)} past moves, from ${risk.dates[0]} to ${risk.dates.at(-1)}. ${risk.note ?? ""}`;
}

export function showWorstDays({ dates, pnl }) {
  const worst = dates.map((day, index) => [day, pnl[index]]).sort((one, other) => one[1] - other[1]).slice(0, WORST_DAYS);
  fillTable("#worst", ["The move of", "P&L"], worst.map(([day, figure]) => [day, money(figure)]));
}

export function showScenarios(scenarios) {
  fillTable("#stresses", ["Scenario", "P&L"], scenarios.map(({ name, pnl }) => [name, money(pnl) || "none"]), ["label"]);
}
