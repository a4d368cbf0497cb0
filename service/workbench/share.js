// The trade as a command, as a program and as a link. None of them holds the API key.
import { apiKey } from "./api.js";
import { $ } from "./dom.js";

const PREFIX = "#trade=";

function python(value) {
  if (typeof value === "boolean") return value ? "True" : "False";
  if (value === null) return "None";
  if (Array.isArray(value)) return `[${value.map(python).join(", ")}]`;
  if (typeof value !== "object") return JSON.stringify(value);
  const entries = Object.entries(value).filter(([, entry]) => entry !== undefined);
  return `{${entries.map(([key, entry]) => `${JSON.stringify(key)}: ${python(entry)}`).join(", ")}}`;
}

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
export const fragment = (request) => PREFIX + encodeURIComponent(JSON.stringify(request));

const FORMS = {
  curl: (request) =>
    [
      `curl -s ${quoted(new URL("v1/price", location.href).href)} -H 'Content-Type: application/json'`,
      ...(apiKey() ? ['-H "Authorization: Bearer $ASIAN_PRICER_API_KEY"'] : []),
      `-d ${quoted(JSON.stringify(request))}`,
    ].join(" \\\n  "),
  python: (request) => {
    const names = ["option", "market", "method", "greeks"].filter((name) => request[name]);
    const lines = names.map((name) => `    ${name}=${python(request[name])},`);
    return ["import asian_pricer", "", "result = asian_pricer.price(", ...lines, ")", "print(result.price, result.greeks)", ""].join("\n");
  },
  link: (request) => new URL(fragment(request), location.href).href,
};

export async function copy(form, request) {
  const text = FORMS[form](form === "link" ? request : { ...request, greeks: request.greeks ?? "all" });
  const fallback = $("#copy-fallback");
  try {
    await navigator.clipboard.writeText(text);
    fallback.hidden = true;
    $("#copied").textContent = "Copied.";
  } catch {
    // A browser offers no clipboard on plain HTTP off loopback.
    Object.assign(fallback, { hidden: false, value: text }).select();
    $("#copied").textContent = "Copy this:";
  }
}

export const linkedText = () => (location.hash.startsWith(PREFIX) ? location.hash.slice(PREFIX.length) : null);
