# Your own channels: see docs/channels.md.
name: file
path: null
format: cfbeam     # cfbeam, sionna, deepmimo
variable: null     # h, H, or the only array
axes: null         # the format's own: NLKM
convention: null   # hHx or hx; by default the format's own
subcarrier: 0
time: 0
gain_db: 0.0
users: null        # K, for a file of receivers
draw: consecutive  # consecutive, random
