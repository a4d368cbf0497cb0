// The spots and futures of a request's market, whatever its form.

function readsOf({ underlying, conversion }, names) {
  const read = typeof underlying === "string" ? [underlying] : Object.keys(underlying ?? names);
  return [...new Set([...read, ...(Object.hasOwn(names, conversion?.underlying) ? [conversion.underlying] : [])])];
}

function contracts(futures, path, owner = "") {
  const name = (future, index) => `${owner} ${future?.month ?? (typeof future?.expiry === "string" ? future.expiry : `future ${index + 1}`)}`.trim();
  return futures.map((future, index) => ({ path: `${path}.${index}.`, price: "price", name: name(future, index), isFuture: true }));
}

// Each with its path in the market, the field of its price, and its name.
export function quotesOf({ option, market }) {
  if (Array.isArray(market?.futures)) return contracts(market.futures, "futures");
  if (Array.isArray(market?.assets)) return market.assets.map((_, index) => ({ path: `assets.${index}.`, price: "spot", name: `asset ${index + 1}` }));
  if (!market?.underlyings) return [{ path: "", price: "spot", name: "" }];
  return readsOf(option ?? {}, market.underlyings).flatMap((name) => {
    const futures = market.underlyings[name]?.futures;
    return Array.isArray(futures) ? contracts(futures, `underlyings.${name}.futures`, name) : [{ path: `underlyings.${name}.`, price: "spot", name }];
  });
}
