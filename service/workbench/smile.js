// The quotes and their fit, and the price under each treatment of the smile.
import { post } from "./api.js";
import { colour, draw, line } from "./chart.js";
import { $, element, fixed, significant } from "./dom.js";

const MOST_SMILES = 4;
const TREATMENTS = {
  at_the_money: ["At the money", "ignores the smile"],
  at_the_strike: ["At the strike", "the convention"],
  local_volatility: ["Local volatility", "one model for all the quotes"],
};

export function showTreatments(prices) {
  const tile = ([name, [label, caption]]) => {
    const figure = element("dd", { className: "figure" }, prices?.[name] ? fixed(prices[name].price, 4) : "–");
    return element("div", {}, element("dt", {}, label), figure, element("dd", { className: "quiet" }, caption));
  };
  $("#treatments").replaceChildren(...Object.entries(TREATMENTS).map(tile));
}

function toFit({ option, market }, name) {
  const underlying = typeof option.underlying === "object" ? Object.keys(option.underlying)[0] : option.underlying;
  const named = Object.entries(market.underlyings ?? {}).map(([key, { model, ...underlying }]) => [key, underlying]);
  return { market: { ...market, underlyings: named.length ? Object.fromEntries(named) : undefined, model: { name } }, underlying };
}

// Years to the end of the trade, near enough to choose the smiles about it.
function horizon({ option, market }, priced) {
  const end = priced.fixings?.last ?? option.expiry;
  return typeof end === "number" ? end : (new Date(end) - new Date(market.valuation_date)) / (365 * 864e5);
}

export async function showFit(request, priced, signal) {
  const { fit } = await post("calibrate", toFit(request, $("#smile-model").value), signal);
  const smiles = [...Map.groupBy(fit.quotes, (quote) => quote.smile)];
  const last = smiles.filter(([, [{ at }]]) => at < horizon(request, priced)).length + 1;
  const shown = smiles.slice(Math.max(Math.min(last, smiles.length) - MOST_SMILES, 0)).slice(0, MOST_SMILES);
  const traces = shown.flatMap(([name, quotes], index) => {
    const shade = colour(["first", "second", "third", "quiet"][shown.length - 1 - index]);
    const [strikes, label] = [quotes.map((quote) => quote.strike), name.replaceAll("<", "&lt;")];
    return [
      { name: label, legendgroup: label, x: strikes, y: quotes.map((quote) => quote.volatility), mode: "markers", marker: { color: shade, size: 7 } },
      { ...line("fit", strikes, quotes.map((quote) => quote.fitted), shade, { width: 1.5 }), legendgroup: label, showlegend: false },
    ];
  });
  draw("smile-chart", traces, { x: "strike", y: "volatility", hovermode: "closest", yaxis: { tickformat: ".0%", hoverformat: ".2%" } });
  const points = (error) => significant(100 * error, 2);
  $("#smile .note").textContent = `Dots are quotes and lines the fit. Over all ${fit.quotes.length} it is off by ${points(fit.rms)} volatility points rms, and ${points(fit.worst)} at worst.`;
}
