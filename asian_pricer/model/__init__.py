"""The mathematics that every engine shares: a resolved problem, the models of its prices, and smiles."""
