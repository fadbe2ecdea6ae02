# One strong path and two weak ones.
name: multipath
kind: multipath
distance_m: [95.0, 105.0]
exponent: 2.0
shadowing_db: 4.0
paths: 3
k_factor_db: 10.0
delay_spread_s: 30.0e-9
