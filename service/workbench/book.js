// A book from its files. It runs as a job, so that it may be of any size and its results can be downloaded later.
import { call } from "./api.js";
import { showReport } from "./book-report.js";
import { showTrades } from "./book-trades.js";
import { $, element } from "./dom.js";

const MEDIA_TYPES = { csv: "text/csv", xlsx: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet" };
const OPTIONS = ["valuation_date", "rate", "futures_decorrelation", "group_by", "price_shifts", "volatility_shifts", "previous_date", "date_order", "decimal", "sheet"];
const EXAMPLE = { files: ["trades", "curve", "fixings", "rates"], previous: ["yesterday"], options: { futures_decorrelation: "0.2", group_by: "Book" } };
const TRADE_COLUMNS = `id type strike quantity lots lot_size side underlying period start end expiry payment payment_lag calendar holidays fixings frequency
  include_start spot forward volatility rate dividend_yield valuation_date past_average gearing spread payoff average exercise day_count model method`.split(/\s+/);
const MARKET_COLUMNS = "underlying contract month price volatility expiry dividend_yield date tenor rate correlation".split(" ");
const sets = { files: [], previous: [] };
let settled = new Map(), isExample = false, jobPath, current, lastReply;

function showFiles() {
  for (const [name, files] of Object.entries(sets)) {
    const remove = (file) => () => {
      sets[name] = files.filter((other) => other !== file);
      settled = new Map();
      priceBook();
    };
    const chip = (file) => element("li", {}, file.name, element("button", { type: "button", ariaLabel: `Remove ${file.name}`, onclick: remove(file) }, "×"));
    $(`#${name}-list`).replaceChildren(...files.map(chip));
  }
  $("#example-note").hidden = !isExample;
}

function columnPicker(table, header) {
  const now = table.columns[header] ?? "ignore";
  const names = new Set(["ignore", now, ...(table.kind === "trades" ? TRADE_COLUMNS : MARKET_COLUMNS)]);
  const select = element("select", {}, ...[...names].map((name) => element("option", { value: name }, name === "ignore" ? "not used" : name.replaceAll("_", " "))));
  select.value = now;
  select.addEventListener("change", () => {
    settled.set(header, select.value);
    priceBook();
  });
  const caption = element("span", {}, header, element("span", { className: "quiet" }, table.notes[header] ? ` (${table.notes[header]})` : ""));
  return element("label", { className: now === "ignore" ? "carried" : "" }, caption, select);
}

function showReading(reading) {
  const block = (table) => {
    const where = [table.file, table.sheet].filter(Boolean).join(", ");
    const skipped = table.skipped_rows.length ? `; skipped rows ${table.skipped_rows.slice(0, 12).join(", ")}` : "";
    const title = element("p", { className: "quiet" }, `${where}: ${table.rows.toLocaleString("en-US")} rows of ${table.previous ? "earlier " : ""}${table.kind}${skipped}`);
    return element("div", {}, title, element("div", { className: "pickers" }, ...[...Object.keys(table.columns), ...table.carried].map((header) => columnPicker(table, header))));
  };
  const [trades, others] = [true, false].map((wanted) => (reading?.tables ?? []).filter((table) => (table.kind === "trades") === wanted).slice(0, 20));
  $("#reading-trades").replaceChildren(...trades.map(block));
  $("#reading-market div").replaceChildren(...others.map(block));
  $("#reading-market").hidden = !others.length;
  const defaults = Object.entries(reading?.defaults ?? {}).map(([name, value]) => `${name.replaceAll("_", " ")}: ${value.replaceAll("_", " ")}`);
  $("#reading .note").textContent = defaults.length ? `By default, ${defaults.join("; ")}.` : "";
  $("#reading").hidden = !reading;
}

function show(reply) {
  lastReply = reply;
  showReport(reply);
  showTrades(reply?.results);
  for (const button of document.querySelectorAll("[data-download]")) button.disabled = !reply;
}

function refuse(error) {
  const message = error.errors?.map(({ field, message }) => (["body", "files"].includes(field) ? message : `${field}: ${message}`)).join(" ");
  $("#book-error").textContent = error.status === 401 ? "Enter a valid API key at the top." : message || error.message;
  for (const name of [...OPTIONS, "columns"]) $(`#${name}`).setAttribute("aria-invalid", error.errors?.[0]?.field === name);
}

export async function priceBook() {
  current?.abort();
  const { signal } = (current = new AbortController());
  if (jobPath) call(jobPath, { method: "DELETE" }).catch(() => {}); // nobody waits for it now
  showFiles();
  show(null);
  refuse({ message: "" });
  if (!sets.files.length) return showReading(null);
  const progress = Object.assign($("#book-progress"), { hidden: false, value: 0 });
  try {
    const columns = [$("#columns").value.trim(), ...[...settled].map((pair) => pair.join(":"))].filter(Boolean).join(",");
    const given = OPTIONS.map((name) => [name, $(`#${name}`).value.trim()]).filter(([name]) => name !== "previous_date" || sets.previous.length);
    const query = new URLSearchParams([...given, ["columns", columns], ["greeks", "all"]].filter(([, value]) => value));
    const body = new FormData();
    for (const [name, files] of Object.entries(sets)) for (const file of files) body.append(name, file);
    let job = await (await call(`v1/jobs?${query}`, { method: "POST", body, signal })).json();
    jobPath = `v1/jobs/${job.id}`;
    while (job.status === "queued" || job.status === "running") {
      await new Promise((resume) => setTimeout(resume, 150));
      job = await (await call(jobPath, { signal })).json();
      progress.value = job.progress;
    }
    if (!job.result?.results) throw new Error(job.error?.detail ?? "These files did not give a priced book.");
    show(job.result);
    showReading(job.result.reading);
  } catch (error) {
    if (!signal.aborted) refuse(error);
    if (!signal.aborted && !settled.size) showReading(null); // a choice that was refused stays, to be changed
  }
  if (!signal.aborted) progress.hidden = true;
}

async function download(form) {
  try {
    const blob = await (await call(jobPath, { headers: { Accept: MEDIA_TYPES[form] } })).blob();
    const link = element("a", { href: URL.createObjectURL(blob), download: `${sets.files[0].name.replace(/\.[^.]*$/, "")}-priced.${form}` });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  } catch (error) {
    refuse(error);
  }
}

// A user's first files replace the example whole, so that its made-up prices never mark a real trade.
function take(name, files) {
  if (!files.length) return;
  if (isExample) {
    Object.assign(sets, { files: [], previous: [] });
    for (const option of Object.keys(EXAMPLE.options)) $(`#${option}`).value = "";
    settled = new Map();
  }
  isExample = false;
  sets[name] = [...sets[name].filter((old) => ![...files].some((file) => file.name === old.name)), ...files];
  priceBook();
}

export async function openBook() {
  if (lastReply) return showReport(lastReply);
  if (sets.files.length || sets.previous.length) return undefined;
  const fetched = (names) => Promise.all(names.map(async (name) => new File([await (await fetch(`workbench/desk/${name}.csv`)).blob()], `${name}.csv`)));
  const [files, previous] = await Promise.all([fetched(EXAMPLE.files), fetched(EXAMPLE.previous)]);
  if (sets.files.length || sets.previous.length) return undefined;
  Object.assign(sets, { files, previous });
  for (const [name, value] of Object.entries(EXAMPLE.options)) $(`#${name}`).value = value;
  isExample = true;
  return priceBook();
}

export function startBook() {
  for (const name of Object.keys(sets)) {
    $(`#${name}-input`).addEventListener("change", ({ target }) => {
      take(name, [...target.files]);
      target.value = ""; // so that the same file, once mended, can be chosen again
    });
  }
  // Anywhere on the page, since a near miss would make the browser leave it.
  for (const kind of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(kind, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      const name = event.target.closest?.("#previous-drop") ? "previous" : "files";
      for (const other of Object.keys(sets)) $(`#${other}-drop`).classList.toggle("over", kind === "dragover" && other === name);
      if (kind !== "drop") return;
      take(name, [...event.dataTransfer.files]);
      location.hash = "#book";
    });
  }
  for (const name of [...OPTIONS, "columns"]) $(`#${name}`).addEventListener("change", priceBook);
  for (const button of document.querySelectorAll("[data-download]")) button.addEventListener("click", () => download(button.dataset.download));
}
