"""Channels: the batch type, the array, codebooks and fading, with the models and the users' files that give them.

The doubts that channels can raise, each with its remedy, are in `survey.py`, `block_survey.py`, `files/contents.py` and
`models/layout_doubts.py`. Those that depend on the method are in `methods/doubts.py`.
"""
