"""Channels: the batch type, the array, codebooks and fading, with the models and the users' files that give them."""
