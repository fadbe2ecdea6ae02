# linear_ii_rate, with each AP going first in turn (Algorithm 4).
name: linear_iis_rate
kind: linear_iis_rate
