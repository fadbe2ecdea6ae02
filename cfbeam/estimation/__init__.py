"""What the APs know of the channels: pilots, and a file for each estimator.

A sample is estimated at the antennas, by a sweep over all beams, before any beam is chosen (`sample.py`). A drop's
blocks are estimated behind the beams that it keeps (`observe.py`). A user is shown such an estimate and its error's
covariance at the antennas, where they are zero outside the span of the beams.
"""
