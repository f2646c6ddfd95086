"""Calibration of a slow model, as a goal of the learning loop.

`emulated` puts the likelihood on the emulator, `uncertainty` says how far the posterior may be off and where to run,
and `goal` steps from batch to batch. `updated_goal` adds a limit state, and `conclusion` makes the result.
"""
