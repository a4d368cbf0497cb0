// The price, its Greeks, and the table of methods.
import { post, postIfPossible } from "./api.js";
import { $, duration, element, fixed, listItems, significant } from "./dom.js";
import { GREEKS, labelled } from "./greeks.js";
import { quotesOf } from "./quotes.js";
import { showTreatments } from "./smile.js";

let trueMethods = [];

export const setMethodKinds = (methods) => (trueMethods = methods.filter(({ kind }) => !["lattice", "approximation"].includes(kind)).map(({ name }) => name));

const digitsFor = (error) => (error ? Math.min(Math.max(1 - Math.floor(Math.log10(error)), 2), 6) : 6);

function errorText(reply) {
  const parts = [];
  if (reply.std_error) parts.push(`± ${significant((reply.confidence_interval[1] - reply.price), 2)} at 95%`);
  if (reply.error_estimate) parts.push(`error estimate ${reply.error_estimate.toExponential(0)}`);
  return parts.join(", ") || (trueMethods.includes(reply.method.name) ? "exact" : trueMethods.length ? "an approximation" : "");
}

function greekTile(name, values, errors, names) {
  const [label, scale, unit] = GREEKS[name];
  const figures = labelled(values, names).map(([which, value]) =>
    element("dd", { className: "figure", title: `${name} in the API: ${value}` }, significant(value * scale, 4), element("span", { className: "quiet" }, which)),
  );
  const worst = Math.max(...labelled(errors ?? 0).map(([, error]) => error)) * scale;
  const caption = element("dd", { className: "quiet" }, unit, ...(worst ? [element("br"), `std error ${worst.toExponential(0)}`] : []));
  return element("div", {}, element("dt", {}, label), ...figures, caption);
}

export function showPrice(reply, notes, request) {
  $("#price").textContent = fixed(reply.price, digitsFor(reply.std_error || reply.error_estimate));
  $("#price-error").textContent = errorText(reply);
  const { count, past } = reply.fixings ?? {};
  const facts = [
    reply.value !== reply.price && `value ${fixed(reply.value, 2)}`,
    reply.probability !== undefined && `risk-neutral probability ${significant(100 * reply.probability, 4)}%`,
    past && `${past} of ${count} fixed`,
    reply.smile && `smile read at ${reply.smile.strike === undefined ? "the forward" : significant(reply.smile.strike, 5)}`,
    `${reply.method.name.replaceAll("_", " ")} in ${duration(reply.elapsed_ms)}`,
  ];
  $("#price-method").textContent = facts.filter(Boolean).join(" · ");
  const greeks = Object.entries(reply.greeks ?? {});
  $("#greeks").replaceChildren(...greeks.map(([name, values]) => greekTile(name, values, reply.greek_std_errors?.[name], quotesOf(request).map((quote) => quote.name))));
  $("#warnings").replaceChildren(...listItems([...reply.warnings, ...notes]));
}

export function clearPrice() {
  $("#price").textContent = "–";
  for (const part of ["#price-error", "#price-method", "#greeks", "#warnings"]) $(part).replaceChildren();
}

function methodRow(result, isTrue, level) {
  const distance = Math.abs(result.distance);
  const bar = element("span", { className: "bar" });
  // Eight powers of ten, from a hundred-millionth of the price to all of it.
  bar.style.width = `${distance ? Math.min(Math.max(8 + Math.log10(distance / level), 0), 8) * 9 : 0}px`;
  const signed = `${result.distance < 0 ? "−" : "+"}${distance < 1e-3 ? distance.toExponential(1) : fixed(distance, 4)}`;
  const name = result.method.name.replaceAll("_", " ") + (result.warnings.length ? " *" : "");
  const cells = [name, fixed(result.price, 6), isTrue ? "true price" : signed, bar, duration(result.elapsed_ms)];
  const className = isTrue ? "true" : result.warnings.length ? "flagged" : "";
  return element("tr", { className, title: result.warnings.join(" ") }, ...cells.map((cell) => element("td", {}, cell)));
}

// Returns the true price.
export async function showMethods({ option, market }, signal) {
  const [comparison, bounds] = await Promise.all([post("compare", { option, market }, signal), postIfPossible("bounds", { option, market }, signal)]);
  showTreatments(comparison.smile);
  const others = comparison.results.filter((result) => result.method.name !== comparison.reference.method.name);
  others.sort((a, b) => Math.abs(a.distance) - Math.abs(b.distance));
  const rows = [{ ...comparison.reference, distance: 0 }, ...others].map((result, index) => methodRow(result, index === 0, comparison.true_price || 1));
  $("#methods tbody").replaceChildren(...rows);
  $("#bounds").textContent = bounds ? `No-arbitrage bounds: ${fixed(bounds.lower, 4)} to ${fixed(bounds.upper, 4)}` : "";
  const notes = [
    comparison.vanilla && `The vanilla is ${fixed(comparison.vanilla.price, 4)}.`,
    comparison.results.some((result) => result.warnings.length) && "* has a warning: point at the row.",
    ...comparison.skipped.map(({ method, reason }) => `${method.replaceAll("_", " ")} was left out: ${reason.split(";")[0]}.`),
  ];
  $("#methods .note").textContent = notes.filter(Boolean).join(" ");
  return comparison.true_price;
}
