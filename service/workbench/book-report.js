// A book's totals, its delta by contract, its ladder and its change.
import { colour, draw } from "./chart.js";
import { $, element, fixed, listItems, significant } from "./dom.js";
import { GREEKS, labelled } from "./greeks.js";

const STEPS = ["previous", "paid", "time", "prices", "volatilities", "rates", "other"];
const SHADES = ["first", "second", "third", "bad", "quiet"];
const sum = (figure) => labelled(figure).reduce((total, [, value]) => total + value, 0);
// Plotly reads a label as markup.
const inert = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const signed = (value) => `${value > 0 ? "+" : ""}${significant(value, 4)}`;

function showTotals({ totals, warnings, reading }) {
  $("#book-value").textContent = totals.priced ? fixed(totals.value, 2) : "No total";
  const day = reading?.valuation_date ? ` on ${reading.valuation_date}` : "";
  $("#book-totals").textContent = `${fixed(totals.priced, 0)} priced${day}. ${totals.note ?? ""}`;
  $("#book-totals").className = totals.failed ? "error" : "quiet";
  const tile = (label, value, unit) => element("div", {}, element("dt", {}, label), element("dd", { className: "figure" }, fixed(value, Math.abs(value) < 1000 ? 2 : 0)), element("dd", { className: "quiet" }, unit));
  const lots = Object.entries(totals.lots ?? {}).slice(0, 6).map(([name, byContract]) => tile(`${name} delta`, sum(byContract), "lots"));
  const names = [...(lots.length ? [] : ["delta"]), "vega", "theta", "rho"].filter((name) => name in (totals.greeks ?? {}) && (name !== "delta" || typeof totals.greeks.delta === "number"));
  $("#book-greeks").replaceChildren(...lots, ...names.map((name) => tile(GREEKS[name][0], sum(totals.greeks[name]) * GREEKS[name][1], GREEKS[name][2])));
  $("#book-warnings").replaceChildren(...listItems(warnings));
}

function showDelta({ greeks, lots }) {
  const inLots = Object.keys(lots ?? {}).length === Object.keys(greeks.delta).length;
  const traces = Object.entries(inLots ? lots : greeks.delta).map(([name, byContract], index) => {
    const bars = labelled(byContract);
    return { type: "bar", name: inert(name), x: bars.map(([label]) => inert(label || name)), y: bars.map(([, value]) => value), marker: { color: colour(SHADES[index % SHADES.length]) } };
  });
  draw("delta-bars", traces, { y: inLots ? "lots" : "units", xaxis: { type: "category", categoryorder: "category ascending" }, yaxis: { hoverformat: ",.2f" }, showlegend: true });
}

function showLadder(ladder, value) {
  const z = ladder.volatility.map((_, column) => ladder.values.map((row) => (row[column] === null ? null : Math.round(100 * (row[column] - value)) / 100)));
  const colorscale = [[0, colour("bad")], [0.5, colour("card")], [1, colour("third")]];
  const [x, y] = [ladder.price.map((shift) => `${signed(100 * shift)}%`), ladder.volatility.map((shift) => signed(shift))];
  const map = { type: "heatmap", x, y, z, zmid: 0, colorscale, showscale: false, xgap: 2, ygap: 2, texttemplate: "%{z:.3~s}", hovertemplate: "prices %{x}, volatility %{y}: %{z:,.0f}<extra></extra>" };
  const plain = { type: "category", showgrid: false };
  draw("ladder-map", [map], { x: "prices", y: "volatility", xaxis: plain, yaxis: plain, hovermode: "closest" });
}

function showChange(explain, value) {
  const y = [...STEPS.slice(1).map((step) => explain[step]), value - explain.previous];
  const shade = (name) => ({ marker: { color: colour(name) } });
  const measure = y.map((_, index) => (index === y.length - 1 ? "total" : "relative"));
  const fall = { type: "waterfall", x: [...STEPS.slice(1), "change"], y, measure, text: y.map((step) => fixed(Math.round(step) || 0, 0)), textposition: "outside", cliponaxis: false };
  Object.assign(fall, { increasing: shade("third"), decreasing: shade("bad"), totals: shade("first"), connector: { line: { color: colour("line") } }, hoverinfo: "skip" });
  draw("change-fall", [fall], { y: "value" });
  $("#change .note").textContent = `From ${fixed(explain.previous, 2)} to ${fixed(value, 2)}.`;
}

function showGroups(groups) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const greek = (group, name) => (name in (group.greeks ?? {}) ? fixed(sum(group.greeks[name]) * GREEKS[name][1], 0) : "");
  $("#groups thead").replaceChildren(row("th", [Object.keys(groups[0].by).join(", "), "Trades", "Value", "Vega per 0.01", "Theta per day"]));
  const cells = (group) => [Object.values(group.by).join(", "), `${group.priced}${group.failed ? ` of ${group.trades}` : ""}`, fixed(group.value, 2), greek(group, "vega"), greek(group, "theta")];
  $("#groups tbody").replaceChildren(...groups.slice(0, 500).map((group) => row("td", cells(group))));
}

export function showReport(reply) {
  const parts = { "book-summary": reply, delta: typeof reply?.totals.greeks?.delta === "object", ladder: reply?.ladder, change: reply?.explain, groups: reply?.groups };
  for (const [id, part] of Object.entries(parts)) $(`#${id}`).hidden = !part;
  if (reply) showTotals(reply);
  if (parts.delta) showDelta(reply.totals);
  if (parts.ladder) showLadder(reply.ladder, reply.totals.value);
  if (parts.change) showChange(reply.explain, reply.totals.value);
  if (parts.groups) showGroups(reply.groups);
}
