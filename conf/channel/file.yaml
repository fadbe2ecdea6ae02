# Your own channels: see docs/channels.md.
name: file
kind: file
path: null         # a file, or a pattern
format: cfbeam     # cfbeam, sionna, deepmimo
variable: null     # h, H, or the only array; or [REAL,IMAGINARY]
axes: null         # the format's own: NLKM
convention: null   # hHx or hx; by default the format's own
aps: null          # L, for an axis S
mirror_angles: null  # by default for sionna and deepmimo
subcarrier: 0      # or all
time: 0
gain_db: 0.0
users: null        # K, for a file of receivers
draw: consecutive  # consecutive, random
