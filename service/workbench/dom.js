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

export const significant = (value, digits) =>
  value !== 0 && Math.abs(value) < 1e-4
    ? value.toExponential(digits - 2)
    : value.toLocaleString("en-US", { maximumSignificantDigits: digits });

export const duration = (ms) => (ms < 1000 ? `${fixed(ms, ms < 10 ? 1 : 0)} ms` : `${fixed(ms / 1000, 1)} s`);
