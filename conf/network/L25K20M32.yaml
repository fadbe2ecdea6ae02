aps: 25
users: 20
antennas: 32
realizations: 100
