"""How inputs depend on each other: Pearson correlations, and copulas that tie their extremes."""
