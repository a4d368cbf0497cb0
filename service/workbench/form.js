// The short form. It edits the request in place, so whatever it does not show is kept.
import { $, element } from "./dom.js";
import { chooseInstrument, instrumentOf, INSTRUMENTS, isSingleOption, missingContract } from "./instruments.js";
import { quotesOf } from "./quotes.js";

const CHOICES = {
  "option.payoff": ["average_price", "average_strike", "vanilla", "relative", "digital"],
  "option.average": ["arithmetic", "geometric", "maximum", "minimum"],
  "option.exercise": ["european", "american"],
  "option.barrier.kind": ["none", "up_and_out", "up_and_in", "down_and_out", "down_and_in"],
  "option.barrier.on": ["price", "average"],
  "option.per": ["month", "day", "total"],
  "option.settlement": ["quote", "base"],
};
const FIXINGS = "option.fixings";
const HITS = { "as the history shows": undefined, yes: true, no: false };
const MOST_QUOTES = 48;
const TARGET = "target"; // the one field that is no part of the request
const ADD_CONTRACTS = $("#add-contracts"); // it moves beside the field that needs it
let target = "";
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

// Anything that is not plainly a number goes as text, for the service to accept as a date or reject by name.
function typed(text) {
  const ungrouped = /^[+-]?[1-9]\d{0,2}(?:[, ]\d{3})+(?:\.\d*)?$/.test(text) ? text.replace(/[, ]/g, "") : text;
  const match = /^([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(%?)$/i.exec(ungrouped);
  if (!match) return text || undefined;
  const number = match[2] ? Number((match[1] / 100).toPrecision(15)) : Number(match[1]);
  return Number.isFinite(number) ? number : text;
}

function strikeFields(option) {
  if (!Array.isArray(option?.structure)) {
    return [["option.strike", option?.type === "swap" ? "Fixed price" : "Strike", option?.payoff === "average_strike" ? "the average" : ""]];
  }
  return option.structure.map((leg, index) => [`option.structure.${index}.strike`, `${(leg?.ratio ?? 1) < 0 ? "Sold" : "Bought"} ${leg?.type} strike`]);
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
    ...strikeFields(option),
    [TARGET, "Target price", "0"],
    ...dates,
    option?.lots === undefined ? ["option.quantity", "Quantity", "1"] : ["option.lots", "Lots"],
    ...(option?.period ? [["option.per", "For each"]] : []),
  ];
}

// The path in the request of the one underlying, or curve, that the option reads.
function ownerOf(request) {
  const quotes = quotesOf({ ...request, option: { ...request.option, conversion: undefined } });
  const owners = new Set(quotes.map(({ path }) => path.replace(/futures\.\d+\.$/, "")));
  return owners.size === 1 ? [`market.${[...owners][0]}`, quotes[0].isFuture] : [];
}

function termFields(request) {
  const { option, market } = request;
  const [owner, isFuture] = ownerOf(request);
  const hit = owner ? [[`${owner}past_fixings.barrier_hit`, "Touched already"]] : [];
  const conversion = [["option.conversion.underlying", "Converted by", "a rate in the market"], ["option.conversion.fixed_rate", "Quanto rate", "none: each day's"]];
  return [
    ["option.barrier.kind", "Barrier"],
    ...(option?.barrier ? [["option.barrier.level", "Barrier level"], ["option.barrier.on", "Barrier on"], ...hit] : []),
    ...(market?.underlyings ? conversion : []),
    ...(owner && !isFuture ? [["option.settlement", "Settled in"], [`${owner}dividends`, "Cash dividends", "0.25: 1.2; 0.75: 1.2"]] : []),
  ];
}

function marketFields(request) {
  const quotes = quotesOf(request);
  const fields = ({ path, price, name, isFuture }) => {
    const label = (text) => `${name} ${text}`.trim().replace(/^./, (letter) => letter.toUpperCase());
    const hasExpiry = read(request, `market.${path}expiry`) !== undefined || !read(request, `market.${path}month`);
    const last = isFuture ? (hasExpiry ? [["expiry", "expiry", "by its month"]] : []) : [["dividend_yield", "dividend yield", "0"]];
    return [[price, price], ["volatility", "volatility", "0.3, or 30%"], ...last].map(([key, text, hint]) => [`market.${path}${key}`, label(text), hint]);
  };
  const rest = [["market.rate", "Rate", "0.05, or 5%"], ["market.valuation_date", "Valuation date", "if times are dates"]];
  const [owner] = ownerOf(request);
  const past = owner ? [[`${owner}past_fixings.average`, "Average so far", "if it has begun"]] : [];
  return [...quotes.slice(0, MOST_QUOTES).flatMap(fields), ...rest, ...past];
}

function edit(request, path, text) {
  const value = typed(text);
  if (path === FIXINGS) {
    const { count, continuous, at, ...rest } = request.option?.fixings ?? {};
    const form = text.toLowerCase() === "continuous" ? { continuous: true } : { count: value };
    write(request, path, value === undefined ? undefined : { ...rest, ...form });
  } else if (path === "option.type") {
    chooseInstrument(request, text);
  } else if (path === "method.name") {
    write(request, "method", value === "auto" ? undefined : { name: value });
  } else if (path === "option.barrier.kind") {
    write(request, "option.barrier", value === "none" ? undefined : { ...request.option?.barrier, kind: value });
  } else if (path.endsWith(".dividends")) {
    const dividends = text.split(";").filter((part) => part.trim()).map((part) => part.split(/:(.*)/).map((half) => typed(half.trim())));
    write(request, path, dividends.length ? dividends.map(([at, amount]) => ({ at, amount })) : undefined);
  } else {
    write(request, path, path.endsWith(".barrier_hit") ? HITS[text] : value);
    const [part] = /^.*\.(past_fixings|conversion)(?=\.\w+$)/.exec(path) ?? [];
    if (part && Object.keys(read(request, part)).every((key) => key === "includes_today")) write(request, part, undefined);
  }
  if (path !== "option.payoff" || !isSingleOption(request.option)) return;
  const strike = { average_strike: undefined, relative: 0 };
  request.option.strike = value in strike ? strike[value] : request.option.strike || request.market?.spot;
  $("[name='option.strike']").value = request.option.strike ?? "";
}

function control(request, path, hint) {
  let value = path === TARGET ? target : path === "option.type" ? instrumentOf(request.option) : read(request, path);
  const instruments = [...new Set([...INSTRUMENTS, String(value ?? "call").toLowerCase()])];
  if (path === FIXINGS && value && !value.at) value = value.continuous ? "continuous" : value.count;
  if (path.endsWith(".dividends") && Array.isArray(value)) value = value.map((dividend) => `${dividend?.at}: ${dividend?.amount}`).join("; ");
  const isHit = path.endsWith(".barrier_hit");
  if (isHit) value = Object.keys(HITS).find((answer) => HITS[answer] === value);
  const choices = { "method.name": methodNames, "option.type": instruments }[path] ?? (isHit ? Object.keys(HITS) : CHOICES[path]);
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

// `solve` is called with the index of a leg and a target price.
export function showForm(request, changed, solve) {
  const groups = { Contract: contractFields(request), "More terms": termFields(request), Market: marketFields(request), Pricing: [["method.name", "Method"]] };
  const field = ([path, label, hint]) => {
    const input = Object.assign(control(request, path, hint), { name: path, id: path });
    input.setAttribute("aria-describedby", `${path}-error`);
    input.addEventListener("input", () => {
      if (path === TARGET) {
        target = input.value.trim();
        return;
      }
      edit(request, path, input.value.trim());
      if (["option.barrier.kind", "option.type"].includes(path)) {
        showForm(request, changed, solve); // these bring other fields
        $(`[name='${path}']`).focus();
      }
      changed();
    });
    const error = element("span", { className: "error", id: `${path}-error` });
    const strike = /^option\.(?:structure\.(\d+)\.)?strike$/.exec(path);
    const button = strike && element("button", { type: "button", title: "Find this from the target price", onclick: () => solve(Number(strike[1] ?? 0), typed(target) ?? 0) }, "Solve");
    const controls = button ? element("span", { className: "with-button" }, input, button) : input;
    return element("div", { className: "field" }, element("label", { htmlFor: path }, label), controls, error);
  };
  const fieldset = ([name, fields]) => element("fieldset", {}, element("legend", {}, name), ...fields.map(field));
  $("#fields").replaceChildren(...Object.entries(groups).map(fieldset));
}

// Each beside its field; under the form if the form does not have it.
export function showErrors(problem) {
  const inputs = [...document.querySelectorAll("#fields [name]")];
  const mark = (input, message) => {
    input.setAttribute("aria-invalid", Boolean(message));
    document.getElementById(`${input.name}-error`).textContent = message;
  };
  inputs.forEach((input) => mark(input, ""));
  $("#api-key").setAttribute("aria-invalid", problem?.status === 401);
  const elsewhere = problem && !problem.errors?.length ? [problem.status === 401 ? "Enter a valid API key at the top." : problem.message] : [];
  for (const { field, message } of problem?.errors ?? []) {
    const near = (input) => field.startsWith(`${input.name}.`) || (field !== "option" && input.name.startsWith(`${field}.`));
    const input = inputs.find(({ name }) => name === (field === "price" ? TARGET : field)) ?? inputs.find(near);
    if (missingContract({ errors: [{ field, message }] })) mark($("[name='option.period']") ?? input ?? inputs[0], message);
    else if (input) mark(input, message);
    else elsewhere.push(`${field}: ${message}`);
  }
  ADD_CONTRACTS.hidden = !missingContract(problem);
  ($("[name='option.period']")?.parentElement ?? $("#fields")).after(ADD_CONTRACTS);
  $("#trade-error").textContent = elsewhere.join(" ");
}
