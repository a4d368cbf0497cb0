// How each column was read, with a list to correct it. The corrections are kept as the text of a mapping file.
import { $, element } from "./dom.js";

// asian_pricer/io/tables/column_names.py has the same.
const TRADE_COLUMNS = `average barrier barrier_hit barrier_kind barrier_on bought_call bought_put calendar call_strike conversion currency day_count
  dividend_yield dividends end exercise expiry fixed_price fixed_rate fixings forward frequency gearing holidays id include_start
  instrument lot_size lots margining method model past_average payment payment_lag payoff per period premium pricing put_strike
  quantity rate settlement settlement_frequency side sold_call sold_put spot spread start strike strike_2 strike_3 trade_date
  trade_price type underlying unit valuation_date volatility`.split(/\s+/);
const MARKET_COLUMNS = `ask ask_volatility bid bid_volatility calendar contract correlation currency current_month date delta delta_type dividend_yield
  expiry lot_size mean_reversion moneyness month option_expiry premium_adjusted price prompt rate scenario skew spot_lag strike
  tenor type underlying unit volatility volatility_of year`.split(/\s+/);
const MOST_TABLES = 20;

// A JSON string is also a TOML string, but for this one character.
const quoted = (text) => JSON.stringify(text).replaceAll("\x7f", "\\u007f");

function keyOf(line) {
  const [, key] = /^\s*("(?:[^"\\]|\\.)*"|'[^']*'|[\w-]+)\s*=/.exec(line) ?? [];
  try {
    return (key?.startsWith('"') ? JSON.parse(key) : key?.replaceAll("'", ""))?.trim().toLowerCase();
  } catch {
    return undefined; // the service will say what is wrong with the file
  }
}

// Returns the mapping with one key set in a table, or at the top if the table is "". All else stays, comments too.
export function withSetting(mapping, table, key, value) {
  const lines = mapping.trim() ? mapping.trimEnd().split(/\r?\n/) : [];
  const tableOf = (line) => /^\s*\[\s*"?([^\]"]*?)"?\s*\]/.exec(line)?.[1];
  if (table && !lines.some((line) => tableOf(line) === table)) lines.push("", `[${table}]`);
  let current = "";
  const kept = lines.filter((line) => {
    current = tableOf(line) ?? current;
    return !([table, table || "options"].includes(current) && keyOf(line) === key.trim().toLowerCase());
  });
  kept.splice(table ? kept.findIndex((line) => tableOf(line) === table) + 1 : 0, 0, `${table ? quoted(key) : key} = ${quoted(value)}`);
  return `${kept.join("\n").trim()}\n`;
}

function columnPicker(table, header, correct) {
  const now = table.columns[header] ?? "ignore";
  const names = new Set(["ignore", now, ...(table.kind === "trades" ? TRADE_COLUMNS : MARKET_COLUMNS)]);
  const select = element("select", {}, ...[...names].map((name) => element("option", { value: name }, name === "ignore" ? "not used" : name.replaceAll("_", " "))));
  select.value = now;
  select.addEventListener("change", () => correct(header, select.value));
  const caption = element("span", {}, header, element("span", { className: "quiet" }, table.notes[header] ? ` (${table.notes[header]})` : ""));
  return element("label", { className: now === "ignore" ? "unmapped" : "" }, caption, select);
}

// `correct` is called with a header and what it should be read as.
export function showReading(reading, correct) {
  const block = (table) => {
    const where = [table.file, table.sheet].filter(Boolean).join(", ");
    const skipped = table.skipped_rows.length ? `; skipped rows ${table.skipped_rows.slice(0, 12).join(", ")}` : "";
    const title = element("p", { className: "quiet" }, `${where}: ${table.rows.toLocaleString("en-US")} rows of ${table.previous ? "earlier " : ""}${table.kind}${skipped}`);
    const pickers = [...Object.keys(table.columns), ...table.carried].map((header) => columnPicker(table, header, correct));
    return element("div", {}, title, element("div", { className: "pickers" }, ...pickers));
  };
  const [trades, others] = [true, false].map((wanted) => (reading?.tables ?? []).filter((table) => (table.kind === "trades") === wanted).slice(0, MOST_TABLES));
  $("#reading-trades").replaceChildren(...trades.map(block));
  $("#reading-market div").replaceChildren(...others.map(block));
  $("#reading-market").hidden = !others.length;
  const defaults = Object.entries(reading?.defaults ?? {}).map(([name, value]) => `${name.replaceAll("_", " ")}: ${value.replaceAll("_", " ")}`);
  $("#reading .note").textContent = defaults.length ? `By default, ${defaults.join("; ")}.` : "";
  $("#reading").hidden = !reading;
}
