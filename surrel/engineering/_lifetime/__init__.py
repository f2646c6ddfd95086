"""Reliability over a service life.

A `structure` is a limit state and its `inspections` along a `timeline`. The `sampler` draws whole `histories` from
where its `searches` have found failures, and the `estimator` turns those into probabilities by year. On a slow `model`
the structure stands on an emulator, which the `goal` improves until its `emulator_error` is small in every year.
"""
