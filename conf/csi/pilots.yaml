# The APs estimate the channels from the users' pilots.
name: pilots
kind: pilots
