"""Who serves whom, on which RF chains, at what power, and for how many watts."""
