# Beams first, precoders last (Algorithm 5).
name: disjoint_linear_dl
kind: disjoint_linear_dl
