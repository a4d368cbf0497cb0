"""From a table of trades to each row's terms, and from those to requests."""
