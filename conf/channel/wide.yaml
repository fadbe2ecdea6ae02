# The ranges of the paper's figure 8.
name: wide
kind: wide
distance_m: [10.0, 200.0]
exponent: [2.0, 8.0]
shadowing_db: [4.0, 10.0]
paths: 1
k_factor_db: 10.0
delay_spread_s: 30.0e-9
