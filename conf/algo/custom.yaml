# Your own search: a function from Channels to beams [N, L, K], named by algo.function=MODULE.NAME.
name: custom
kind: custom
