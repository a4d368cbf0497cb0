// The short form. It edits the request in place, so whatever it does not show is kept.
import { $, element } from "./dom.js";
import { quotesOf } from "./quotes.js";

const CHOICES = {
  "option.type": ["call", "put"],
  "option.payoff": ["average_price", "average_strike", "vanilla", "relative"],
  "option.average": ["arithmetic", "geometric"],
  "option.exercise": ["european", "american"],
};
const FIXINGS = "option.fixings";
const MOST_QUOTES = 13;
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
  const ungrouped = /^[+-]?[1-9]\d{0,2}(?:[, ]\d{3})+(?:\.\d*)?$/.test(text) ? text.replace(/[, ]/g, "") : text;
  const match = /^([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(%?)$/i.exec(ungrouped);
  if (!match) return text || undefined;
  const number = match[2] ? Number((match[1] / 100).toPrecision(15)) : Number(match[1]);
  return Number.isFinite(number) ? number : text;
}

function contractFields({ option }) {
  const fixings = option?.fixings ?? {};
  const schedule = fixings.calendar
    ? [[`${FIXINGS}.calendar`, "Calendar"], [`${FIXINGS}.end`, "Averaging ends"]]
    : [[FIXINGS, "Fixings", "12, or continuous"]];
  const dates = option?.period
    ? [["option.period", "Period", "Jun-27, or Q3-27"]]
    : [["option.expiry", "Expiry", "years, or a date"], [`${FIXINGS}.start`, "Averaging starts", "today"], ...schedule];
  return [
    ["option.type", "Type"],
    ["option.payoff", "Payoff"],
    ["option.average", "Average"],
    ["option.exercise", "Exercise"],
    ["option.strike", "Strike", option?.payoff === "average_strike" ? "the average" : ""],
    ...dates,
    option?.lots === undefined ? ["option.quantity", "Quantity", "1"] : ["option.lots", "Lots"],
  ];
}

function marketFields(request) {
  const quotes = quotesOf(request);
  const fields = ({ path, price, name, isFuture }) => {
    const label = (text) => `${name} ${text}`.trim().replace(/^./, (letter) => letter.toUpperCase());
    const last = isFuture ? ["expiry", "expiry", "by its month"] : ["dividend_yield", "dividend yield", "0"];
    return [[price, price], ["volatility", "volatility", "0.3, or 30%"], last].map(([key, text, hint]) => [`market.${path}${key}`, label(text), hint]);
  };
  const rest = [["market.rate", "Rate", "0.05, or 5%"], ["market.valuation_date", "Valuation date", "if times are dates"]];
  const owners = new Set(quotes.map(({ path }) => path.replace(/futures\.\d+\.$/, "")));
  const past = owners.size === 1 ? [[`market.${[...owners][0]}past_fixings.average`, "Average so far", "if it has begun"]] : [];
  return [...quotes.slice(0, MOST_QUOTES).flatMap(fields), ...rest, ...past];
}

function edit(request, path, text) {
  const value = typed(text);
  if (path === FIXINGS) {
    const { count, continuous, at, ...rest } = request.option?.fixings ?? {};
    const form = text.toLowerCase() === "continuous" ? { continuous: true } : { count: value };
    write(request, path, value === undefined ? undefined : { ...rest, ...form });
  } else if (path === "method.name") {
    write(request, "method", value === "auto" ? undefined : { name: value });
  } else if (path.endsWith(".past_fixings.average")) {
    write(request, path.replace(/\.average$/, ""), value === undefined ? undefined : { average: value });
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
  const elaborate = (value && typeof value === "object") || (path.includes("past_fixings") && read(request, path.replace(/average$/, "prices")));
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
