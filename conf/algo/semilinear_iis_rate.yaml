# semilinear_ii_rate, with each AP going first in turn.
name: semilinear_iis_rate
kind: semilinear_iis_rate
