"""Channels: the batch type, the geometric model, and users' files."""
