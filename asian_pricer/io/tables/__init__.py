"""From the files that a desk has to a book and its market."""
