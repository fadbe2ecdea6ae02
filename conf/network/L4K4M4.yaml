aps: 4
users: 4
antennas: 4
realizations: 5000
