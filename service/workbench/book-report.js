// A book's totals and its P&L, and which panels its reply fills.
import { showDelta, showHedge, showHistogram, showLadder, showScenarios, showWorstDays } from "./book-risk.js";
import { colour, draw, inert } from "./chart.js";
import { $, chooseMoneyDigits, element, fillTable, fixed, listItems, money, significant } from "./dom.js";
import { GREEKS, labelled } from "./greeks.js";

const STEPS = { time: "time", prices: "prices", volatilities: "volatilities", rates: "rates", other: "other", new_trades: "new trades", amended: "amendments" };
const NO_PNL = { paid: "trades that were paid", premiums: "the day's premiums", closed: "trades that have left" };
const ALWAYS_SHOWN = 4, MOST_BARS = 20, MOST_GROUPS = 500;
const sum = (figure) => labelled(figure).reduce((total, [, value]) => total + value, 0);

function showTotals({ totals, warnings, explain, risk, valuation_date }) {
  $("#book-value").textContent = totals.priced ? fixed(totals.value, 2) : "No total";
  const day = valuation_date ? ` on ${valuation_date}` : "";
  $("#book-totals").textContent = `${fixed(totals.priced, 0)} priced${day}. ${totals.note ?? ""}`;
  $("#book-totals").className = totals.failed ? "error" : "quiet";
  const tile = (label, value, unit) => element("div", {}, element("dt", {}, label), element("dd", { className: "figure" }, unit === "lots" ? fixed(value, 2) : money(value)), element("dd", { className: "quiet" }, unit));
  const lots = Object.entries(totals.lots ?? {}).slice(0, 6).map(([name, byContract]) => tile(`${name} delta`, sum(byContract), "lots"));
  const names = [...(lots.length ? [] : ["delta"]), "vega", "theta", "rho"].filter((name) => name in (totals.greeks ?? {}) && (name !== "delta" || typeof totals.greeks.delta === "number"));
  const level = (share) => `a loss, at ${significant(100 * share, 4)}%`;
  const figures = [
    ["The day's P&L", totals.priced ? explain?.pnl : undefined, ""],
    ["P&L since dealt", totals.pnl, ""],
    ["Value at risk", risk?.var, risk && level(risk.confidence)],
    ["Expected shortfall", risk?.expected_shortfall, risk && level(risk.es_confidence)],
  ].filter(([, value]) => typeof value === "number");
  $("#book-greeks").replaceChildren(...figures.map((figure) => tile(...figure)), ...lots, ...names.map((name) => tile(GREEKS[name][0], sum(totals.greeks[name]) * GREEKS[name][1], GREEKS[name][2])));
  $("#book-warnings").replaceChildren(...listItems(warnings));
}

function showExplain({ explain, totals }) {
  const steps = Object.entries(STEPS).filter(([step], index) => index < ALWAYS_SHOWN || Math.abs(explain[step] ?? 0) >= 0.005);
  const y = [...steps.map(([step]) => explain[step]), explain.pnl];
  const shade = (name) => ({ marker: { color: colour(name) } });
  const measure = y.map((_, index) => (index === y.length - 1 ? "total" : "relative"));
  const fall = { type: "waterfall", x: [...steps.map(([, label]) => label), "the day"], y, measure, text: y.map(money), textposition: "outside", cliponaxis: false };
  Object.assign(fall, { increasing: shade("third"), decreasing: shade("bad"), totals: shade("first"), connector: { line: { color: colour("line") } }, hoverinfo: "skip" });
  draw("change-fall", [fall], { y: "P&L" });
  const others = Object.entries(NO_PNL).filter(([step]) => Math.abs(explain[step] ?? 0) >= 0.005).map(([step, label]) => `${label}, ${money(explain[step])}`);
  $("#change .note").textContent = `The value went from ${money(explain.previous)} to ${money(totals.value)}.${others.length ? ` That includes ${others.join("; ")}.` : ""}`;
}

function showLargestPnl(results) {
  const largest = results.filter((result) => result.explain).sort((one, other) => Math.abs(other.explain.pnl) - Math.abs(one.explain.pnl)).slice(0, MOST_BARS);
  largest.sort((one, other) => other.explain.pnl - one.explain.pnl);
  const y = largest.map((result) => result.explain.pnl);
  const bars = { type: "bar", x: y.map((_, index) => index), y, marker: { color: y.map((pnl) => colour(pnl < 0 ? "bad" : "third")) }, customdata: largest.map((result) => inert(result.description ?? "")), hovertemplate: "%{customdata}: %{y:,.0f}<extra></extra>" };
  draw("pnl-bars", [bars], { y: "P&L", xaxis: { tickvals: bars.x, ticktext: largest.map((result) => inert(String(result.id).slice(-14))), showgrid: false }, hovermode: "closest" });
  $("#pnl .note").textContent = results.length > MOST_BARS ? `These are the ${MOST_BARS} largest. The table of trades has them all.` : "";
}

function showGroups(groups) {
  const greek = (name) => (group) => (name in (group.greeks ?? {}) ? sum(group.greeks[name]) * GREEKS[name][1] : undefined);
  const columns = [
    ["Value", (group) => (group.priced ? group.value : undefined), ""],
    ["Day's P&L", (group) => group.explain?.pnl, ""],
    ["Since dealt", (group) => group.pnl, "extra"],
    ["Value at risk", (group) => group.risk?.var, ""],
    ["Share of shortfall", (group) => group.risk?.contribution, "extra"],
    ["Vega per 0.01", greek("vega"), "extra"],
    ["Theta per day", greek("theta"), "extra"],
  ].filter(([, read]) => groups.some((group) => read(group) !== undefined));
  const cells = (group) => [Object.values(group.by).join(", "), `${group.priced}${group.failed ? ` of ${group.trades}` : ""}`, ...columns.map(([, read]) => money(read(group)))];
  const header = [Object.keys(groups[0].by).join(", "), "Trades", ...columns.map(([name]) => name)];
  fillTable("#groups", header, groups.slice(0, MOST_GROUPS).map(cells), ["label", "", ...columns.map(([, , className]) => className)]);
  $("#groups .note").textContent = groups.length > MOST_GROUPS ? `These are the first ${MOST_GROUPS}. The workbook has them all.` : "";
}

// Each panel, with the part of the reply that it needs.
const PANELS = {
  "book-summary": [(reply) => reply, showTotals],
  change: [(reply) => reply.totals.priced && reply.explain && reply, showExplain],
  pnl: [(reply) => reply.totals.priced && reply.explain && reply.results, showLargestPnl],
  hedge: [({ hedge }) => hedge, showHedge],
  delta: [({ totals }) => typeof totals.greeks?.delta === "object" && totals, showDelta],
  histogram: [({ risk }) => risk?.histogram && risk, showHistogram],
  worst: [({ risk }) => risk?.var !== undefined && risk, showWorstDays],
  ladder: [(reply) => reply.totals.priced && reply.ladder && reply, showLadder],
  stresses: [(reply) => reply.totals.priced && reply.scenarios, showScenarios],
  groups: [(reply) => reply.groups, showGroups],
};

export function showReport(reply) {
  if (reply) chooseMoneyDigits(reply.results.map((result) => result.value));
  const parts = Object.entries(PANELS).map(([id, [partOf, showPart]]) => [id, reply && partOf(reply), showPart]);
  for (const [id, part] of parts) $(`#${id}`).hidden = !part; // first, so that each chart is drawn at its final width
  for (const [, part, showPart] of parts) if (part) showPart(part);
}
