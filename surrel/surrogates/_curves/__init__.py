"""Curves among the outputs: finding them, and reducing them to a few principal components."""
