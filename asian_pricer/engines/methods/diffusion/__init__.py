"""The true price of a European option on a sum of one diffusion's readings, for any local volatility."""

from asian_pricer.engines.methods.diffusion.put_prices import is_quick, price, repricing, seconds

__all__ = ["is_quick", "price", "repricing", "seconds"]
