// Example trades. Their prices and fixings are made up.

const market = { spot: 100, rate: 0.05, volatility: 0.3 };
const monthly = { type: "call", expiry: 1, fixings: { count: 12 } };

export const PRESETS = {
  Textbook: { option: { ...monthly, strike: 100 }, market },
  "WTI month, half fixed": {
    option: {
      type: "call",
      strike: 67,
      expiry: "2027-06-30",
      payment_lag: 2,
      quantity: 10000,
      fixings: { calendar: "NYSE", start: "2027-06-01", end: "2027-06-30" },
    },
    market: {
      valuation_date: "2027-06-15",
      rate: 0.04,
      futures: [
        { expiry: "2027-06-22", price: 68.4, volatility: 0.36 },
        { expiry: "2027-07-20", price: 67.1, volatility: 0.33 },
      ],
      past_fixings: { average: 66.2 },
    },
  },
  "Average strike": { option: { ...monthly, payoff: "average_strike" }, market },
  American: { option: { ...monthly, type: "put", strike: 100, exercise: "american" }, market },
  "Two-asset relative": {
    option: { ...monthly, payoff: "relative", basket: [1, -1], initial_prices: [100, 35] },
    market: {
      rate: 0.05,
      assets: [
        { spot: 100, volatility: 0.4 },
        { spot: 35, volatility: 0.25, dividend_yield: 0.01 },
      ],
      correlation: [[1, 0.5], [0.5, 1]],
    },
  },
};
