// Building the page. Text only ever goes in as text, never as markup.

export const $ = (selector) => document.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const listItems = (texts) => texts.map((text) => element("li", {}, text));

export const fixed = (value, digits) =>
  value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });

// Money is in whole units, unless all of a book's values are small. It is blank where there is none.
let moneyDigits = 2;
export const chooseMoneyDigits = (values) => (moneyDigits = values.some((value) => Math.abs(value) >= 10_000) ? 0 : 2);
export const money = (value) => (typeof value === "number" ? fixed(Number(value.toFixed(moneyDigits)) || 0, moneyDigits) : "");

// `classes` are by column.
export function fillTable(selector, header, rows, classes = []) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell, index) => element(tag, { className: classes[index] ?? "" }, cell)));
  $(`${selector} thead`).replaceChildren(row("th", header));
  $(`${selector} tbody`).replaceChildren(...rows.map((cells) => row("td", cells)));
}

export const significant = (value, digits) =>
  value !== 0 && Math.abs(value) < 1e-4
    ? value.toExponential(digits - 2)
    : value.toLocaleString("en-US", { maximumSignificantDigits: digits });

export const duration = (ms) => (ms < 1000 ? `${fixed(ms, ms < 10 ? 1 : 0)} ms` : `${fixed(ms / 1000, 1)} s`);
