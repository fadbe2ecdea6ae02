aps: 30
users: 25
antennas: 64
realizations: 100
