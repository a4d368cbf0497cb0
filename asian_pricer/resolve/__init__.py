"""Turns a contract and a market into a resolved problem, once, before any method runs."""

from asian_pricer.resolve.trade import Resolved, resolve

__all__ = ["Resolved", "resolve"]
