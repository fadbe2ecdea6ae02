"""The engine for a GPU: every trial and every beam in each operation, with no wait for the device."""
