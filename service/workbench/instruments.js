// Swaps and structures on the trade page: choosing one, solving for a strike, and the payoff.
import { post } from "./api.js";
import { colour, draw, line, marker } from "./chart.js";
import { $, significant } from "./dom.js";

// Each leg's type, ratio, and first strike as a share of the price. These are a producer's: long the put, short the call.
const STRUCTURES = {
  collar: [["put", 1, 0.9], ["call", -1, 1.1]],
  three_way: [["put", 1, 0.9], ["call", -1, 1.1], ["put", -1, 0.75]],
};
export const INSTRUMENTS = ["call", "put", "swap", ...Object.keys(STRUCTURES)];
const MOST_CONTRACTS_ADDED = 40, SOLVED_DIGITS = 8;

export const legsOf = (option) => (Array.isArray(option.structure) ? option.structure : [option]);
export const isSingleOption = (option) => !option.structure && ["call", "put"].includes(String(option.type).toLowerCase());

export function instrumentOf(option) {
  if (!Array.isArray(option.structure)) return option.type;
  const shape = option.structure.map((leg) => `${leg?.type} ${leg?.ratio ?? 1}`).join();
  return Object.keys(STRUCTURES).find((name) => STRUCTURES[name].map(([type, ratio]) => `${type} ${ratio}`).join() === shape) ?? "structure";
}

export function chooseInstrument({ option }, name) {
  const strikes = legsOf(option).slice(0, 2).map((leg) => leg.strike).filter((strike) => typeof strike === "number");
  const level = strikes.reduce((total, strike) => total + strike / strikes.length, 0) || undefined;
  const near = (share) => level && Number((level * share).toPrecision(3));
  if (name in STRUCTURES) {
    Object.assign(option, { type: undefined, strike: undefined, structure: STRUCTURES[name].map(([type, ratio, share]) => ({ type, strike: near(share), ratio })) });
  } else if (name !== "structure") {
    Object.assign(option, { type: name, strike: option.structure ? near(1) : option.strike, structure: undefined });
  }
}

// Sets the strike of one leg so that the whole has the target price.
export async function solveStrike(request, leg, price) {
  const { option, market, method } = structuredClone(request);
  delete legsOf(option)[leg].strike;
  const { strike } = await post("solve-strike", { option, market, method, price });
  legsOf(request.option)[leg].strike = Number(strike.toPrecision(SOLVED_DIGITS));
}

// The curve and the month that an error says are missing.
export function missingContract(error) {
  for (const { field, message } of error?.errors ?? []) {
    const [, month] = /(\d{4}-\d\d)(?:, which)? is missing; add that contract/.exec(message) ?? [];
    if (month) return { name: /^market\.underlyings\.(.+)\.(?:futures|swaps)$/.exec(field)?.[1], list: field.split(".").at(-1), month };
  }
  return undefined;
}

// Each starts as a copy of the contract before it. Returns their names.
export async function addMissingContracts(request, error) {
  const added = [];
  for (let missing = missingContract(error); missing && added.length < MOST_CONTRACTS_ADDED; ) {
    const { name, list, month } = missing;
    const contracts = (name ? request.market.underlyings[name] : request.market)[list];
    const index = contracts.findLastIndex((contract) => contract.month < month) + 1;
    const { price, volatility } = contracts[Math.max(index - 1, 0)];
    contracts.splice(index, 0, { month, price, volatility: structuredClone(volatility) });
    added.push(`${name ?? ""} ${month}`.trim());
    missing = await post("price", { option: request.option, market: request.market }).then(() => undefined, missingContract);
  }
  return added;
}

export const hasPayoffDiagram = (option) => ["average_price", "vanilla"].includes(option.payoff ?? "average_price") && !option.barrier && !option.conversion && option.settlement !== "base";

export function showPayoff({ option }, priced) {
  const legs = legsOf(option), [gearing, spread] = [option.gearing ?? 1, option.spread ?? 0];
  const kinks = legs.map((leg) => (leg.strike - spread) / gearing).sort((one, other) => one - other);
  const margin = 0.3 * Math.max(...kinks.map(Math.abs)) || 1;
  const levels = [kinks[0] - margin, ...kinks, kinks.at(-1) + margin];
  const ofLeg = ({ type, strike }, level) => {
    const excess = gearing * level + spread - strike;
    return { call: Math.max(excess, 0), put: Math.max(-excess, 0) }[type.toLowerCase()] ?? excess;
  };
  const payoffs = levels.map((level) => legs.reduce((total, leg) => total + (leg.ratio ?? 1) * ofLeg(leg, level), 0));
  const traces = [
    line("payoff", levels, payoffs, colour("first"), { width: 2.5 }),
    line("less today's price", levels, payoffs.map((payoff) => payoff - priced.price), colour("second"), { width: 1.5, dash: "dash" }),
  ];
  const x = option.payoff === "vanilla" || option.contract ? "price at expiry" : { maximum: "highest price", minimum: "lowest price" }[option.average] ?? "average price";
  draw("payoff-chart", traces, { x, y: "to the buyer", yaxis: { zeroline: true }, shapes: kinks.map((kink) => marker("x", kink, ` ${significant(kink, 5)}`)) });
  $("#payoff .note").textContent = priced.legs ? `Each of the ${priced.legs.length} months pays this on its own average.` : "";
}
