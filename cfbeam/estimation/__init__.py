"""What the APs know of the channels: pilots, and a file for each estimator."""
