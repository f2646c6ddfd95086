"""A failure probability by active learning.

`goal` takes a `question` from `state` to state. It sees the limit state through the emulator as a `surrogate`, and
checks that on new runs (`validation`). `planning` takes points from `acquisition`, which reduce the error in pf, or
from `exploration`, which look for further failure regions.
A named number with no source was tuned on the benchmarks' tuning sets.
"""
