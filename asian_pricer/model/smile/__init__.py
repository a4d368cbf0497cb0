"""The mathematics of vanilla quotes: deltas, arbitrage, implied volatilities, and the models that fit them."""
