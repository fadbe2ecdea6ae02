# The APs know the channels.
name: perfect
kind: perfect
