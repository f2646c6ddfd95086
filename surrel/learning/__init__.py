"""Learning a slow model from few runs, for any goal.

`loop` runs the model in batches. After each, `emulator` fits the model's `outputs` over the inputs that it receives,
and each `goal` estimates its answer from that and proposes the next runs. `settings` has the tuned values.
"""
