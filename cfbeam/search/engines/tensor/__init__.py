"""The engine for a GPU: every trial and every beam in each operation, with no wait for the device.

A candidate's [K, K] amplitudes are never formed. `refine` and `efficient` end by their data, so they do wait for the
device in each round, as the `sparse` estimator and the cooperative precoder's Newton steps do.
"""
