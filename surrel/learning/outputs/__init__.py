"""Fitting one output of the model: a `scalar`, which may have modes, a cap, a jump or steps, or one of its `curves`.

A named number with no source was tuned on the sets `public` and `tuning` of the benchmarks of `assess`.
"""
