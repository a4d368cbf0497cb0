// A book from a file. It runs as a job, so that it may be of any size and its results can be downloaded later.
import { call } from "./api.js";
import { $, element, fixed, listItems } from "./dom.js";

const MEDIA_TYPES = { csv: "text/csv", xlsx: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet" };
const OPTIONS = ["date_order", "decimal", "sheet"];
const MOST_ROWS = 300;
let file, jobPath, current;

function row(result) {
  const said = result.error?.detail ?? [result.method.name.replaceAll("_", " "), ...result.warnings].join(". ");
  const cells = [String(result.id), String(result.row ?? ""), ...(result.error ? ["", ""] : [fixed(result.price, 6), fixed(result.value, 2)])];
  return element("tr", { className: result.error ? "failed" : "" }, ...cells.map((cell) => element("td", {}, cell)), element("td", { className: "text" }, said));
}

function show(reply) {
  const results = reply?.results ?? [];
  const failedFirst = [...results.filter((result) => result.error), ...results.filter((result) => !result.error)];
  $("#book tbody").replaceChildren(...failedFirst.slice(0, MOST_ROWS).map(row));
  $("#book .scroll").hidden = !reply;
  const more = results.length > MOST_ROWS ? ` The first ${MOST_ROWS} are shown; a download has all.` : "";
  $("#book-totals").textContent = reply
    ? `${file.name}: ${fixed(reply.totals.priced, 0)} priced, total value ${fixed(reply.totals.value, 2)}. ${reply.totals.note ?? ""}${more}`
    : "";
  $("#book-warnings").replaceChildren(...listItems(reply?.warnings ?? []));
  $("#book-error").textContent = "";
  for (const button of document.querySelectorAll("[data-download]")) button.disabled = !reply;
}

async function priceBook() {
  if (!file) return;
  current?.abort();
  const { signal } = (current = new AbortController());
  if (jobPath) call(jobPath, { method: "DELETE" }).catch(() => {}); // nobody waits for it now
  show(null);
  const progress = Object.assign($("#book-progress"), { hidden: false, value: 0 });
  try {
    const query = new URLSearchParams(OPTIONS.map((name) => [name, $(`#${name}`).value]).filter(([, value]) => value));
    let job = await (await call(`v1/jobs?${query}`, { method: "POST", body: file, signal })).json();
    jobPath = `v1/jobs/${job.id}`;
    while (job.status === "queued" || job.status === "running") {
      await new Promise((resume) => setTimeout(resume, 150));
      job = await (await call(jobPath, { signal })).json();
      progress.value = job.progress;
    }
    if (!job.result?.results) throw new Error(job.error?.detail ?? "This file did not give a priced book.");
    show(job.result);
  } catch (error) {
    if (!signal.aborted) $("#book-error").textContent = error.message;
  }
  if (!signal.aborted) progress.hidden = true;
}

async function download(form) {
  try {
    const blob = await (await call(jobPath, { headers: { Accept: MEDIA_TYPES[form] } })).blob();
    const link = element("a", { href: URL.createObjectURL(blob), download: `${file.name.replace(/\.[^.]*$/, "")}-priced.${form}` });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  } catch (error) {
    $("#book-error").textContent = error.message;
  }
}

export function startBook() {
  const take = (files) => {
    file = files[0] ?? file;
    priceBook();
  };
  $("#book-file").addEventListener("change", ({ target }) => {
    take(target.files);
    target.value = ""; // so that the same file, once mended, can be chosen again
  });
  // Anywhere on the page, since a near miss would make the browser leave it.
  for (const kind of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(kind, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      $("#drop").classList.toggle("over", kind === "dragover");
      if (kind !== "drop") return;
      $("#book").scrollIntoView();
      take(event.dataTransfer.files);
    });
  }
  for (const name of OPTIONS) $(`#${name}`).addEventListener("change", priceBook);
  for (const button of document.querySelectorAll("[data-download]")) button.addEventListener("click", () => download(button.dataset.download));
}
