// Example trades. Their prices and fixings are made up.

const market = { spot: 100, rate: 0.05, volatility: 0.3 };
const monthly = { type: "call", expiry: 1, fixings: { count: 12 } };
const deltas = [-0.1, -0.25, "atm", 0.25, 0.1];

export const PRESETS = {
  Textbook: { option: { ...monthly, strike: 100 }, market },
  "WTI month": {
    option: { type: "call", strike: 67, underlying: "WTI", period: "2027-06", quantity: 10000, payment_lag: 2 },
    market: {
      valuation_date: "2027-06-15",
      rate: 0.04,
      underlyings: {
        WTI: {
          futures: [
            { month: "2027-07", expiry: "2027-06-22", price: 68.4, volatility: 0.36 },
            { month: "2027-08", expiry: "2027-07-20", price: 67.1, volatility: 0.33 },
          ],
          past_fixings: { average: 66.2 },
        },
      },
    },
  },
  "WTI collar": {
    option: { structure: [{ type: "put", strike: 60, ratio: 1 }, { type: "call", strike: 75, ratio: -1 }], underlying: "WTI", period: "Q4-27", quantity: 30000 },
    market: {
      valuation_date: "2027-06-15",
      rate: 0.04,
      underlyings: {
        WTI: {
          futures: [
            { month: "2027-11", price: 66.2, volatility: 0.31 },
            { month: "2027-12", price: 65.9, volatility: 0.3 },
            { month: "2028-01", price: 65.6, volatility: 0.3 },
            { month: "2028-02", price: 65.4, volatility: 0.29 },
          ],
        },
      },
    },
  },
  "On a smile": {
    option: { ...monthly, strike: 115 },
    market: {
      ...market,
      volatility: {
        smiles: [
          { at: 0.25, deltas, values: [0.375, 0.335, 0.3, 0.277, 0.268] },
          { at: 0.5, deltas, values: [0.37, 0.328, 0.292, 0.269, 0.26] },
          { at: 1, deltas, values: [0.365, 0.322, 0.285, 0.262, 0.253] },
        ],
      },
    },
  },
  "Average strike": { option: { ...monthly, payoff: "average_strike" }, market },
  Barrier: { option: { ...monthly, strike: 100, barrier: { kind: "up_and_out", level: 130 } }, market },
  Quanto: {
    option: { ...monthly, strike: 150, underlying: "INDEX", conversion: { underlying: "USDAUD", fixed_rate: 1.5 } },
    market: {
      rate: 0.04,
      underlyings: { INDEX: { spot: 100, volatility: 0.3 }, USDAUD: { spot: 1.52, volatility: 0.11, dividend_yield: 0.05 } },
      correlations: [{ between: ["INDEX", "USDAUD"], value: -0.4 }],
    },
  },
  American: { option: { ...monthly, type: "put", strike: 100, exercise: "american" }, market },
  "Relative": {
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
