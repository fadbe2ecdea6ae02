"""The channel models that realizations and drops are drawn from."""
