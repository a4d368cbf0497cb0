"""Each Greek as a difference between bumped problems."""
