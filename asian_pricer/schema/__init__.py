"""Requests and replies, as users write and read them."""
