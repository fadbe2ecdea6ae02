# One user at a time, all its APs together.
name: semicentralized
kind: semicentralized
