# Each AP serves the rf.chains users with the lowest path loss.
name: naive
kind: naive
