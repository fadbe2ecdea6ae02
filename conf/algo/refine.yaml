# This project's own: a greedy start, then improving moves until none is left.
name: refine
kind: refine
