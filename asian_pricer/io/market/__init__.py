"""From tables of prices, smiles, fixings, rates, histories and scenarios to a market."""
