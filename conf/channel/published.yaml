# What the authors' program did, which departs from their text: see docs/model.md.
name: published
kind: published
distance_m: 100.0
exponent: 2.0
shadowing_db: 4.0
paths: 1
k_factor_db: 10.0
delay_spread_s: 30.0e-9
