# One AP and one user at a time, by the sum-rate (Algorithms 1 and 3).
name: linear_ii_rate
kind: linear_ii_rate
