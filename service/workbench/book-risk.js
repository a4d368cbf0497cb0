// A book's risk: its delta and the hedge, the ladder, stress scenarios, and the P&L of the history.
import { colour, draw, inert, marker } from "./chart.js";
import { $, fillTable, fixed, money, significant } from "./dom.js";
import { labelled } from "./greeks.js";

const SHADES = ["first", "second", "third", "bad", "quiet"];
const BINS = 24, WORST_DAYS = 8;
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

// In whole lots, or in units where the size of a lot is not known. asian_pricer/io/report/summary.py does the same.
export function showHedge({ greeks: { delta }, lots = {} }) {
  const byName = typeof delta === "object" && !Array.isArray(delta) ? delta : { "": delta };
  const columns = Object.entries(byName).map(([name, units]) => {
    const inLots = Object.hasOwn(lots, name);
    const text = (size) => fixed(-size, inLots || Math.abs(size) >= 100 ? 0 : 2).replace(/^(?!-)/, "+");
    const trades = labelled(inLots ? lots[name] : units).map(([month, size]) => [month || "spot", text(size)]).filter(([, trade]) => /[1-9]/.test(trade));
    return [[name, inLots ? "lots" : "units"].filter(Boolean).join(", "), new Map(trades)];
  }).filter(([, trades]) => trades.size);
  const months = [...new Set(columns.flatMap(([, trades]) => [...trades.keys()]))].sort();
  const rows = months.map((month) => [month, ...columns.map(([, trades]) => trades.get(month) ?? "")]);
  fillTable("#hedge", ["Contract", ...columns.map(([name]) => name)], rows.length ? rows : [["Already flat"]]);
}

// One edge is the value at risk, so that no bar lies on both sides of it.
export function showHistogram(risk) {
  const width = (Math.max(...risk.pnl) - Math.min(...risk.pnl)) / BINS || 1;
  const counts = new Map();
  for (const bin of risk.pnl.map((pnl) => Math.ceil((pnl + risk.var) / width) || 0)) counts.set(bin, (counts.get(bin) ?? 0) + 1);
  const bins = [...counts.keys()];
  const bars = { type: "bar", x: bins.map((bin) => width * (bin - 0.5) - risk.var), y: [...counts.values()], width: 0.92 * width, marker: { color: bins.map((bin) => colour(bin > 0 ? "first" : "bad")) }, hovertemplate: "%{y} days near %{x:,.0f}<extra></extra>" };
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
