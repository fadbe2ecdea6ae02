aps: 4
users: 4
antennas: 8
realizations: 5000
