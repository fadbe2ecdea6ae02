"""Threads, memory, random streams and tensor helpers. Nothing here knows of radio."""
