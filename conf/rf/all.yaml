# A chain for every user.
name: all
kind: all
