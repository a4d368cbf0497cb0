"""A book in other markets: its scenarios, value at risk and P&L explain."""
