"""The fast engine for the plain case of ZF: every user served, by orthonormal beams, scored by the sum-rate."""
