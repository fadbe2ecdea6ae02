# Each AP serves the users whose path loss is below mean + rf.offset * variance^(1/4).
name: smart
kind: smart
