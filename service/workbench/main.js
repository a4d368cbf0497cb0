// Holds the request, and prices it again whenever it changes.
import { call, post, ServiceError } from "./api.js";
import { openBook, priceBook, startBook } from "./book.js";
import { LONG, QUICK, showConvergence } from "./convergence.js";
import { $, element } from "./dom.js";
import { setMethodNames, showErrors, showForm } from "./form.js";
import { addMissingContracts, hasPayoffDiagram, isSingleOption, showPayoff, solveStrike } from "./instruments.js";
import { showLattice, showPaths, showSweep } from "./plots.js";
import { PRESETS } from "./presets.js";
import { clearPrice, setMethodKinds, showMethods, showPrice } from "./result.js";
import { copy, fragment, linkedText } from "./share.js";
import { showFit, showTreatments } from "./smile.js";

const TYPING_PAUSE = 300;
const OF_A_SINGLE_OPTION = ["methods", "convergence", "paths", "lattice"];
let request, priced, timer, lastError, seed = 1;
let current = new AbortController();

// Until a panel is redrawn it is dimmed, so that an old figure never passes for the new trade's.
function invalidate() {
  clearTimeout(timer);
  current.abort();
  current = new AbortController();
  priced = null;
  $("#copied").textContent = "";
  $("#cancel").disabled = $("#run-longer").disabled = true;
  for (const panel of document.querySelectorAll(".priced")) panel.classList.add("stale");
}

// The service's advice is on what to send it, which is this page's business and not the user's.
function plainly(error) {
  const message = error.errors[0]?.message ?? error.message;
  if (message.includes("/v1/jobs")) return "This would take too long to show here.";
  const reason = message.split(";")[0].replace(/^crr /, "A lattice ").replaceAll("_", " ");
  return `${reason[0].toUpperCase()}${reason.slice(1).replace(/\.$/, "")}.`;
}

// A panel that this trade cannot fill says why, and the others go on.
async function fill(id, work) {
  const { signal } = current;
  const panel = $(`#${id}`);
  panel.querySelector(".note").textContent = "";
  try {
    const result = await work(signal);
    panel.querySelector("table")?.removeAttribute("hidden");
    return result;
  } catch (error) {
    if (signal.aborted) return undefined;
    if (!(error instanceof ServiceError)) throw error;
    for (const part of panel.querySelectorAll(".chart, table")) part.hidden = true;
    panel.querySelector(".note").textContent = plainly(error);
    return undefined;
  } finally {
    if (!signal.aborted) panel.classList.remove("stale");
  }
}

async function priceWithGreeks(signal) {
  try {
    return [await post("price", { greeks: "all", ...request }, signal), []];
  } catch (error) {
    if (request.greeks || !error.message.includes("/v1/jobs")) throw error;
    return [await post("price", request, signal), ["The Greeks of this trade take too long to show here. Send it as a job."]];
  }
}

const onBook = () => location.hash === "#book";
const sweep = () => priced && fill("sweep", (signal) => showSweep(request, priced, signal));
const smile = () => priced && !$("#smile").hidden && fill("smile", (signal) => showFit(request, priced, signal));
const paths = () => priced && fill("paths", (signal) => showPaths(request, seed, signal));
const converge = (length) => priced && fill("convergence", (signal) => showConvergence(request, priced.truePrice, length, signal));

async function priceAll() {
  invalidate();
  const { signal } = current;
  if (!onBook()) history.replaceState(null, "", fragment(request));
  $("#to-trade").href = fragment(request);
  try {
    const [reply, notes] = await priceWithGreeks(signal);
    showErrors(null);
    $("#trade-page").classList.remove("rejected");
    showPrice(reply, notes, request);
    priced = reply;
  } catch (error) {
    if (!signal.aborted) showFailure(error);
    return;
  }
  $("#result").classList.remove("stale");
  const shown = priced;
  const [month] = shown.legs?.slice(-1) ?? [shown];
  $("#smile").hidden = !month.smile && !month.fit;
  $("#smile").classList.toggle("stale", !$("#smile").hidden);
  showTreatments();
  $("#payoff").hidden = !hasPayoffDiagram(request.option);
  if (!$("#payoff").hidden) showPayoff(request, shown);
  const isSingle = isSingleOption(request.option);
  for (const id of OF_A_SINGLE_OPTION) $(`#${id}`).hidden = !isSingle;
  for (const id of ["payoff", ...(isSingle ? [] : OF_A_SINGLE_OPTION)]) $(`#${id}`).classList.remove("stale");
  const ofASingleOption = [
    paths,
    async () => (shown.truePrice = (await fill("methods", () => showMethods(request, signal))) ?? shown.price),
    () => converge(QUICK),
    () => fill("lattice", () => showLattice(request, shown.fixings?.count, shown.truePrice, signal)),
  ];
  for (const stage of [smile, sweep, ...(isSingle ? ofASingleOption : [])]) if (!signal.aborted) await stage(); // one at a time, so that typing never floods the service
}

function showFailure(error) {
  lastError = error;
  showErrors(error);
  clearPrice();
  $("#trade-page").classList.add("rejected");
  $("#result").classList.remove("stale");
}

function markPreset() {
  for (const button of $("#presets").children) {
    button.setAttribute("aria-pressed", JSON.stringify(PRESETS[button.textContent]) === JSON.stringify(request));
  }
}

function priceSoon() {
  invalidate();
  markPreset();
  timer = setTimeout(priceAll, TYPING_PAUSE);
}

const showJson = () => ($("#json").value = JSON.stringify(request, null, 2));

function adopt(next) {
  request = next;
  const changed = () => {
    showJson();
    priceSoon();
  };
  showForm(request, changed, (leg, price) => amend((draft) => solveStrike(draft, leg, price)));
  markPreset();
}

// Changes a copy with the service's help, and opens it unless the trade was edited meanwhile. `change` may give a notice.
async function amend(change) {
  const [before, draft] = [JSON.stringify(request), structuredClone(request)];
  try {
    const notice = await change(draft);
    if (JSON.stringify(request) === before) open(draft, notice ?? $("#trade-notice").textContent);
  } catch (error) {
    if (!(error instanceof ServiceError)) throw error;
    showErrors((lastError = error));
  }
}

async function addContracts(draft) {
  const added = await addMissingContracts(draft, lastError);
  return `Added ${added.join(", ")}, each as a copy of the contract before it. Type in your own prices and volatilities.`;
}

function open(next, notice = "") {
  $("#trade-notice").textContent = notice;
  adopt(structuredClone(next));
  showJson();
  priceAll();
}

function parsed(text) {
  const value = JSON.parse(text);
  const isObject = (part) => part && typeof part === "object" && !Array.isArray(part);
  if (![value, value?.option, value?.market].every(isObject)) throw new SyntaxError("it needs an option and a market");
  return value;
}

function openLink() {
  try {
    open(linkedText() ? parsed(decodeURIComponent(linkedText())) : PRESETS.Textbook);
  } catch (error) {
    adopt(structuredClone(PRESETS.Textbook));
    showJson();
    invalidate();
    showFailure(new Error(`This link is damaged (${error.message}), so the form shows the textbook trade.`));
  }
}

function showPage() {
  const book = onBook();
  $("#book-page").hidden = !book;
  $("#trade-page").hidden = $("#presets").hidden = book;
  $("#to-book").ariaCurrent = book ? "page" : null;
  $("#to-trade").ariaCurrent = book ? null : "page";
  if (!book) return openLink();
  invalidate();
  return openBook();
}

function readJson() {
  try {
    adopt(parsed($("#json").value));
    priceSoon();
  } catch (error) {
    invalidate();
    showFailure(new Error(`The JSON cannot be read: ${error.message}`));
  }
}

async function connect() {
  const [ready, listed] = await Promise.allSettled(["readyz", "v1/methods"].map(async (path) => (await call(path)).json()));
  if (ready.value) Object.assign($("#backend"), { textContent: `Monte Carlo on ${ready.value.backend}`, title: ready.value.reason });
  if (!listed.value) return;
  setMethodNames(listed.value.methods.map((method) => method.name));
  setMethodKinds(listed.value.methods);
}

$("#presets").append(...Object.entries(PRESETS).map(([name, preset]) => element("button", { type: "button", onclick: () => open(preset) }, name)));
$("#trade").addEventListener("submit", (event) => {
  event.preventDefault();
  priceAll();
});
$("#add-contracts").addEventListener("click", () => amend(addContracts));
$("#json").addEventListener("input", readJson);
$("#sweep-axis").addEventListener("change", sweep);
$("#smile-model").addEventListener("change", smile);
$("#run-longer").addEventListener("click", () => converge(LONG));
$("#redraw").addEventListener("click", () => {
  seed += 1;
  paths();
});
for (const button of document.querySelectorAll("[data-copy]")) button.addEventListener("click", () => copy(button.dataset.copy, request));
$("#api-key").value = sessionStorage.getItem("api-key") ?? "";
$("#api-key").addEventListener("change", async ({ target }) => {
  sessionStorage.setItem("api-key", target.value);
  await connect();
  if (onBook()) priceBook();
  else open(request);
});
addEventListener("hashchange", showPage);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", showPage);
startBook();
await connect();
showPage();
