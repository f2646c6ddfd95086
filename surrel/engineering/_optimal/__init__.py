"""The cheapest design that meets its targets, by active learning.

The emulator spans the `spaces` of all designs that the `variables` allow. On it, `search` lowers the `objective`, with
each β as a `local_beta` around the design in hand. `goal` runs the model where a cheaper design may be, and then has
each `limit_state` explored and confirmed at the optimum.
A named number with no source was tuned on the problems of benchmarks/optimal_design.py.
"""
