// The short form. It edits the request in place, so whatever it does not show is kept.
import { $, element } from "./dom.js";

const CHOICES = {
  "option.type": ["call", "put"],
  "option.payoff": ["average_price", "average_strike", "vanilla", "relative"],
  "option.average": ["arithmetic", "geometric"],
  "option.exercise": ["european", "american"],
};
const FIXINGS = "option.fixings";
let methodNames = ["auto"];

export const setMethodNames = (names) => (methodNames = ["auto", ...names]);
export const read = (request, path) => path.split(".").reduce((owner, key) => owner?.[key], request);

function write(request, path, value) {
  const keys = path.split(".");
  const last = keys.pop();
  const owner = keys.reduce((parent, key) => (parent[key] ??= {}), request);
  if (value === undefined) delete owner[last];
  else owner[last] = value;
}

// Anything that is not plainly a number goes as text, for the service to accept as a date or refuse by name.
function typed(text) {
  const match = /^([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(%?)$/i.exec(text);
  if (!match) return text || undefined;
  const number = match[2] ? Number((match[1] / 100).toPrecision(15)) : Number(match[1]);
  return Number.isFinite(number) ? number : text;
}

function contractFields({ option }) {
  const fixings = option?.fixings ?? {};
  const schedule = fixings.calendar
    ? [[`${FIXINGS}.calendar`, "Calendar"], [`${FIXINGS}.end`, "Averaging ends"]]
    : [[FIXINGS, "Fixings", "12, or continuous"]];
  return [
    ["option.type", "Type"],
    ["option.payoff", "Payoff"],
    ["option.average", "Average"],
    ["option.exercise", "Exercise"],
    ["option.strike", "Strike", option?.payoff === "average_strike" ? "the average" : ""],
    ["option.expiry", "Expiry", "years, or a date"],
    [`${FIXINGS}.start`, "Averaging starts", "today"],
    ...schedule,
    ["option.quantity", "Quantity", "1"],
  ];
}

function marketFields({ market }) {
  const each = (kind, price, name) =>
    market[kind].slice(0, 4).flatMap((_, index) => [
      [`market.${kind}.${index}.${price}`, `${name} ${index + 1} ${price}`],
      [`market.${kind}.${index}.volatility`, `${name} ${index + 1} volatility`],
    ]);
  let underlying = [["market.spot", "Spot"], ["market.volatility", "Volatility", "0.3, or 30%"], ["market.dividend_yield", "Dividend yield", "0"]];
  if (Array.isArray(market?.futures)) underlying = each("futures", "price", "Future");
  const rest = [["market.rate", "Rate", "0.05, or 5%"], ["market.valuation_date", "Valuation date", "if times are dates"]];
  if (Array.isArray(market?.assets)) return [...each("assets", "spot", "Asset"), ...rest];
  return [...underlying, ...rest, ["market.past_fixings.average", "Average so far", "if it has begun"]];
}

function edit(request, path, text) {
  const value = typed(text);
  if (path === FIXINGS) {
    const { count, continuous, at, ...rest } = request.option?.fixings ?? {};
    const form = text.toLowerCase() === "continuous" ? { continuous: true } : { count: value };
    write(request, path, value === undefined ? undefined : { ...rest, ...form });
  } else if (path === "method.name") {
    write(request, "method", value === "auto" ? undefined : { name: value });
  } else if (path === "market.past_fixings.average") {
    write(request, "market.past_fixings", value === undefined ? undefined : { average: value });
  } else {
    write(request, path, value);
  }
  if (path !== "option.payoff") return;
  const strike = { average_strike: undefined, relative: 0 };
  request.option.strike = value in strike ? strike[value] : request.option.strike || request.market?.spot;
  $("[name='option.strike']").value = request.option.strike ?? "";
}

function control(request, path, hint) {
  let value = read(request, path);
  if (path === FIXINGS && value && !value.at) value = value.continuous ? "continuous" : value.count;
  const choices = path === "method.name" ? methodNames : CHOICES[path];
  if (choices) {
    const options = choices.map((choice) => element("option", { value: choice }, choice.replaceAll("_", " ")));
    const select = element("select", {}, ...options);
    select.value = String(value ?? choices[0]).toLowerCase();
    return select;
  }
  const elaborate = (value && typeof value === "object") || (path.includes("past_fixings") && request.market?.past_fixings?.prices);
  if (elaborate) return element("input", { disabled: true, placeholder: "in the JSON" });
  return element("input", { value: value ?? "", placeholder: hint ?? "", autocomplete: "off", spellcheck: false });
}

export function showForm(request, changed) {
  const groups = { Contract: contractFields(request), Market: marketFields(request), Pricing: [["method.name", "Method"]] };
  const field = ([path, label, hint]) => {
    const input = Object.assign(control(request, path, hint), { name: path, id: path });
    input.setAttribute("aria-describedby", `${path}-error`);
    input.addEventListener("input", () => {
      edit(request, path, input.value.trim());
      changed();
    });
    const error = element("span", { className: "error", id: `${path}-error` });
    return element("div", { className: "field" }, element("label", { htmlFor: path }, label), input, error);
  };
  const fieldset = ([name, fields]) => element("fieldset", {}, element("legend", {}, name), ...fields.map(field));
  $("#fields").replaceChildren(...Object.entries(groups).map(fieldset));
}

// Each beside its field; under the form if the form does not have it.
export function showErrors(refusal) {
  const inputs = [...document.querySelectorAll("#fields [name]")];
  const mark = (input, message) => {
    input.setAttribute("aria-invalid", Boolean(message));
    input.nextElementSibling.textContent = message;
  };
  inputs.forEach((input) => mark(input, ""));
  $("#api-key").setAttribute("aria-invalid", refusal?.status === 401);
  const elsewhere = refusal && !refusal.errors?.length ? [refusal.status === 401 ? "Enter a valid API key at the top." : refusal.message] : [];
  for (const { field, message } of refusal?.errors ?? []) {
    const near = (input) => field.startsWith(`${input.name}.`) || (field !== "option" && input.name.startsWith(`${field}.`));
    const input = inputs.find(({ name }) => name === field) ?? inputs.find(near);
    if (input) mark(input, message);
    else elsewhere.push(`${field}: ${message}`);
  }
  $("#trade-error").textContent = elsewhere.join(" ");
}
