# A chain for every user.
name: all
