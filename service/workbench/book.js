// A book from its files. It runs as a job, so that it may be of any size and its results can be downloaded later.
import { call } from "./api.js";
import { showReading, withSetting } from "./book-reading.js";
import { showReport } from "./book-report.js";
import { showTrades } from "./book-trades.js";
import { $, element, fixed } from "./dom.js";

const MEDIA_TYPES = { csv: "text/csv", xlsx: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet" };
// A mapping holds what is the same each day, and so never a date or a rate.
const LASTING_OPTIONS = ["futures_decorrelation", "group_by", "price_shifts", "volatility_shifts", "date_order", "decimal", "hedger", "sheet"];
const OPTIONS = [...LASTING_OPTIONS, "valuation_date", "rate", "previous_date", "confidence", "columns"];
const NEEDS = { previous_date: "previous", confidence: "history" };
const EXAMPLE = { files: ["trades", "curve", "fixings", "rates"], previous: ["yesterday"], history: ["history"], scenarios: ["scenarios"] };
const EXAMPLE_OPTIONS = { futures_decorrelation: "0.2", group_by: "Book" };
const sets = { files: [], previous: [], history: [], scenarios: [] };
let mapping = "", mappingName = "", isExample = false, jobPath, current, lastReply;

const hasFiles = () => Object.values(sets).some((files) => files.length);
const chip = (name, remove) => element("li", {}, name, element("button", { type: "button", ariaLabel: `Remove ${name}`, onclick: remove }, "×"));

function showFiles() {
  for (const [name, files] of Object.entries(sets)) {
    const remove = (file) => () => {
      sets[name] = files.filter((other) => other !== file);
      priceBook();
    };
    $(`#${name}-list`).replaceChildren(...files.map((file) => chip(file.name, remove(file))));
  }
  $("#mapping-list").replaceChildren(...(mapping ? [chip(mappingName || "your corrections", () => useMapping("", ""))] : []));
  $("#example-note").hidden = !isExample;
}

function useMapping(text, name) {
  [mapping, mappingName] = [text, name];
  return priceBook();
}

const correct = (header, column) => useMapping(withSetting(mapping, "columns", header, column), mappingName);

async function loadMapping(file) {
  const text = (await file.text()).replace(/^\ufeff/, "");
  for (const name of LASTING_OPTIONS) if (new RegExp(`^\\s*"?${name}"?\\s*=`, "m").test(text)) $(`#${name}`).value = ""; // or the page's would win
  useMapping(text, file.name);
}

function saveMapping() {
  let text = mapping;
  for (const pair of $("#columns").value.split(",").filter((part) => part.includes(":"))) {
    text = withSetting(text, "columns", ...pair.split(/:(?=[^:]*$)/).map((half) => half.trim()));
  }
  for (const name of LASTING_OPTIONS.toReversed()) if ($(`#${name}`).value.trim()) text = withSetting(text, "", name, $(`#${name}`).value.trim());
  save(new Blob([text], { type: "application/toml" }), mappingName || "mapping.toml");
}

function show(reply) {
  lastReply = reply;
  showReport(reply);
  showTrades(reply?.results);
  for (const button of document.querySelectorAll("[data-download]")) button.disabled = !reply;
}

function showError(error) {
  const message = error.errors?.map(({ field, message }) => (["body", "files"].includes(field) ? message : `${field}: ${message}`)).join(" ");
  $("#book-error").textContent = error.status === 401 ? "Enter a valid API key at the top." : message || error.message;
  for (const name of OPTIONS) $(`#${name}`).setAttribute("aria-invalid", error.errors?.[0]?.field === name);
}

// With no job yet, the bar shows only that something is happening.
function showProgress(job) {
  const { priced = 0, failed = 0 } = job?.estimate ?? {};
  if (job) $("#book-progress").value = job.progress;
  else $("#book-progress").removeAttribute("value");
  const running = job && `${Math.floor(100 * job.progress)}% done, with ${fixed(priced + failed, 0)} trades priced`;
  $("#book-stage").textContent = !job ? "Reading the files…" : job.status === "queued" ? "Waiting for a worker…" : running;
}

function startJob(signal) {
  const given = OPTIONS.filter((name) => !NEEDS[name] || sets[NEEDS[name]].length).map((name) => [name, $(`#${name}`).value.trim()]);
  const query = new URLSearchParams([...given, ["greeks", "all"]].filter(([, value]) => value));
  const body = new FormData();
  for (const [name, files] of Object.entries(sets)) for (const file of files) body.append(name, file);
  if (mapping) body.append("mapping", new Blob([mapping]));
  return call(`v1/jobs?${query}`, { method: "POST", body, signal });
}

function stopJob() {
  current?.abort();
  if (jobPath) call(jobPath, { method: "DELETE" }).catch(() => {}); // nobody waits for it now
  $("#book-running").hidden = true;
}

export async function priceBook() {
  stopJob();
  const { signal } = (current = new AbortController());
  showFiles();
  show(null);
  showError({ message: "" });
  if (!sets.files.length) return showReading(null);
  $("#book-running").hidden = false;
  showProgress(null);
  try {
    let job = await (await startJob(signal)).json();
    jobPath = `v1/jobs/${job.id}`;
    while (job.status === "queued" || job.status === "running") {
      showProgress(job);
      await new Promise((resume) => setTimeout(resume, 150));
      job = await (await call(jobPath, { signal })).json();
    }
    if (!job.result?.results) throw new Error(job.error?.detail ?? "These files did not give a priced book.");
    show(job.result);
    showReading(job.result.reading, correct);
  } catch (error) {
    if (!signal.aborted) showError(error);
    if (!signal.aborted && !mapping) showReading(null); // a choice that was rejected stays, to be changed
  }
  if (!signal.aborted) $("#book-running").hidden = true;
}

function save(blob, name) {
  const link = element("a", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

async function download(form) {
  try {
    const blob = await (await call(jobPath, { headers: { Accept: MEDIA_TYPES[form] } })).blob();
    save(blob, `${sets.files[0].name.replace(/\.[^.]*$/, "")}-priced.${form}`);
  } catch (error) {
    showError(error);
  }
}

// A user's first files replace the example whole, so that its made-up prices never mark a real trade.
function take(name, given) {
  const mappingFile = given.find((file) => name === "mapping" || /\.toml$/i.test(file.name));
  const files = given.filter((file) => file !== mappingFile);
  if (files.length && isExample) {
    for (const set of Object.keys(sets)) sets[set] = [];
    for (const option of Object.keys(EXAMPLE_OPTIONS)) $(`#${option}`).value = "";
    mapping = mappingName ? mapping : "";
    isExample = false;
  }
  if (files.length) sets[name] = [...sets[name].filter((old) => !files.some((file) => file.name === old.name)), ...files];
  if (mappingFile) loadMapping(mappingFile);
  else if (files.length) priceBook();
}

export async function openBook() {
  if (lastReply) return showReport(lastReply);
  if (hasFiles()) return undefined;
  const fetched = async (name) => new File([await (await fetch(`workbench/desk/${name}.csv`)).blob()], `${name}.csv`);
  const example = await Promise.all(Object.entries(EXAMPLE).map(async ([set, names]) => [set, await Promise.all(names.map(fetched))]));
  if (hasFiles()) return undefined;
  Object.assign(sets, Object.fromEntries(example));
  for (const [name, value] of Object.entries(EXAMPLE_OPTIONS)) $(`#${name}`).value = value;
  isExample = true;
  return priceBook();
}

export function startBook() {
  for (const name of [...Object.keys(sets), "mapping"]) {
    $(`#${name}-input`).addEventListener("change", ({ target }) => {
      take(name, [...target.files]);
      target.value = ""; // so that the same file, once corrected, can be chosen again
    });
  }
  // Anywhere on the page, since a near miss would make the browser leave it.
  for (const kind of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(kind, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      const name = Object.keys(sets).find((set) => event.target.closest?.(`#${set}-drop`)) ?? "files";
      for (const other of Object.keys(sets)) $(`#${other}-drop`).classList.toggle("over", kind === "dragover" && other === name);
      if (kind !== "drop") return;
      take(name, [...event.dataTransfer.files]);
      location.hash = "#book";
    });
  }
  for (const name of OPTIONS) $(`#${name}`).addEventListener("change", priceBook);
  for (const button of document.querySelectorAll("[data-download]")) button.addEventListener("click", () => download(button.dataset.download));
  $("#save-mapping").addEventListener("click", saveMapping);
  $("#book-cancel").addEventListener("click", () => {
    stopJob();
    showError({ message: "This was cancelled. Change a file or an option to run it again." });
  });
}
