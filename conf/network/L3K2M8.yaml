aps: 3
users: 2
antennas: 8
realizations: 5000
