# As the paper states. A pair [low, high] is drawn uniformly for each link.
name: paper
kind: paper
distance_m: [95.0, 105.0]
exponent: 2.0
shadowing_db: 4.0
paths: 1
k_factor_db: 10.0
delay_spread_s: 30.0e-9
