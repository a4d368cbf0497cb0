// Price and delta against an input, the lattice against its steps, and sample paths.
import { post, postIfPossible, ServiceError } from "./api.js";
import { colour, draw, line, marker } from "./chart.js";
import { $ } from "./dom.js";
import { read } from "./form.js";
import { labelled } from "./greeks.js";
import { isSingleOption } from "./instruments.js";
import { quotesOf } from "./quotes.js";

const POINTS = 25;
const LATTICE_MILLISECONDS = 1200;

function sweepOf(request, axis, quote) {
  const { market } = request;
  const field = axis === "spot" ? quote.price : axis;
  const name = axis === "strike" ? axis : quote.path + field;
  const now = axis === "strike" ? (request.option.strike ?? (request.option.payoff === "relative" ? 0 : null)) : read(market, name);
  if (typeof now !== "number") throw new ServiceError({ detail: `This trade has no single ${axis} to vary.` });
  const width = axis === "volatility" ? 0.9 * now || 0.3 : 0.35 * Math.abs(now) || 0.3;
  const low = axis === "volatility" ? Math.max(now - width, 0.01) : now - width;
  const values = Array.from({ length: POINTS }, (_, index) => Number((low + ((now + width - low) * index) / (POINTS - 1)).toPrecision(6)));
  return { name, now, values, title: axis === "strike" ? axis : `${quote.name} ${field}`.trim().replaceAll("<", "&lt;") };
}

export async function showSweep(request, priced, signal) {
  const { option, market } = request;
  const methodName = priced.method.name;
  // Of several futures, the one that matters most.
  const quotes = quotesOf(request);
  const deltaOf = (reply, { name }) => labelled(reply.greeks?.delta ?? 0, quotes.map((quote) => quote.name)).find(([label]) => label === name)?.[1] ?? 0;
  const quote = quotes[0].isFuture ? quotes.toSorted((a, b) => Math.abs(deltaOf(priced, b)) - Math.abs(deltaOf(priced, a)))[0] : quotes[0];
  const { name, now, values, title } = sweepOf(request, $("#sweep-axis").value, quote);
  const geometric = option.average === "geometric";
  const strike = option.strike ?? market.spot;
  const twins = [
    [geometric ? "Asian, geometric" : "Asian", option, "first"],
    [geometric ? "arithmetic" : "geometric", { ...option, average: geometric ? "arithmetic" : "geometric" }, "third"],
    ["vanilla", { ...option, payoff: "vanilla", exercise: "european", strike, period: undefined, expiry: option.expiry ?? priced.fixings?.last }, "second"],
  ];
  // A plot needs three digits, not eight.
  const method = { monte_carlo: { paths: 2048 }, pde: { points: 64 } }[methodName];
  const prices = [], deltas = [];
  const hasTwins = isSingleOption(option) && !["vanilla", "digital"].includes(option.payoff) && !option.barrier && !["maximum", "minimum"].includes(option.average);
  for (const [label, variant, shade] of hasTwins ? twins : [[option.payoff === "vanilla" ? "vanilla" : "this trade", option, "first"]]) {
    const quick = label === "vanilla" && methodName === "pde" && variant !== option ? undefined : method;
    const body = { option: variant, market, method: quick, greeks: ["delta"], vary: { [name]: values } };
    const reply = await (variant === option ? post : postIfPossible)("scenarios", body, signal);
    if (!reply) continue;
    const style = variant === option ? { width: 2.5 } : { width: 1.5, dash: "dash" };
    prices.push(line(label, values, reply.prices, colour(shade), style));
    deltas.push(line(label, values, reply.results.map((result) => deltaOf(result, quote)), colour(shade), style));
  }
  draw("price-chart", prices, { x: title, y: "price", shapes: [marker("x", now, " now")] });
  draw("delta-chart", deltas, { x: title, y: "delta", shapes: [marker("x", now, " now")] });
}

export async function showLattice({ option, market }, count, truePrice, signal) {
  const stride = count <= 30 ? count : 4; // so that fixings fall on steps
  const steps = [], prices = [];
  let spent = 0;
  for (let step = stride; steps.length < 16 && spent < LATTICE_MILLISECONDS; step += stride) {
    const reply = await post("price", { option, market, method: { name: "crr", steps: step } }, signal).catch((error) => {
      if (error.errors?.[0]?.field !== "method.steps" || step > 200) throw error;
    });
    if (!reply) continue;
    steps.push(step);
    prices.push(reply.price);
    spent += reply.elapsed_ms;
    const trace = { ...line("crr", [...steps], [...prices], colour("first")), mode: "lines+markers" };
    draw("lattice-chart", [trace], { x: "steps", y: "price", shapes: [marker("y", truePrice, "true price")] });
  }
}

export async function showPaths({ option, market }, seed, signal) {
  const reply = await post("paths", { option, market, count: 3, seed }, signal);
  const traces = reply.prices.flatMap((prices, index) => {
    const shade = colour(["first", "second", "third"][index]);
    return [
      { ...line("price", reply.times, prices, shade, { width: 1 }), opacity: 0.5, showlegend: !index },
      { ...line("average so far", reply.average_times, reply.averages[index], shade, { width: 2.5, shape: "hv" }), showlegend: !index },
    ];
  });
  const shapes = typeof option.strike === "number" ? [marker("y", option.strike, "strike")] : [];
  if (option.barrier) shapes.push(marker("y", option.barrier.level, "barrier"));
  draw("paths-chart", traces, { x: "years from today", y: "level", shapes, hovermode: "closest" });
}
