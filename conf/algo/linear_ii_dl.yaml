# One AP and one user at a time, by the AP's direct-link power.
name: linear_ii_dl
kind: linear_ii_dl
