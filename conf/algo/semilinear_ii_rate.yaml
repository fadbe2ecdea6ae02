# One AP at a time, all its users together (Algorithms 1 and 2).
name: semilinear_ii_rate
kind: semilinear_ii_rate
