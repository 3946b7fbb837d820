"""Kinds of book. A new one is one module here whose settings are registered with `valuation.book.BOOKS`."""
