"""Beam searches. `catalog.py` lists them; docs/architecture.md shows how to add one."""
