"""Comparing the kinds of surrogate on the same folds, and giving up early on those that lose."""
