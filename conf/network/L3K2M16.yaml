aps: 3
users: 2
antennas: 16
realizations: 5000
