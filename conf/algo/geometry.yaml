# disjoint_linear_dl on the channel rebuilt from path losses and angles.
name: geometry
kind: geometry
