"""Closed forms, fixed points and exact solutions: numbers in, numbers out."""
