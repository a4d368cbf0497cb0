"""What every stage uses: arrays, errors, limits, and the two formulas that the others end in."""
