// Greeks as desks quote them; asian_pricer/engines/greeks/desk_units.py has the same. The API gives plain derivatives.
export const GREEKS = {
  delta: ["Delta", 1, "per 1 of price"],
  gamma: ["Gamma", 1, "delta per 1 of price"],
  vega: ["Vega", 0.01, "per 0.01 of volatility"],
  theta: ["Theta", 1 / 365, "per calendar day"],
  rho: ["Rho", 0.01, "per 1% of rate"],
  dividend_rho: ["Yield rho", 0.01, "per 1% of yield"],
};

// A Greek of any shape, as pairs of a label and a number. `names` are those of a list's entries.
export function labelled(figure, names = [], prefix = "") {
  if (typeof figure === "number") return [[prefix, figure]];
  const entries = Array.isArray(figure) ? figure.map((entry, index) => [names[index] ?? `#${index + 1}`, entry]) : Object.entries(figure);
  return entries.flatMap(([name, entry]) => labelled(entry, [], `${prefix} ${name}`.trim()));
}
