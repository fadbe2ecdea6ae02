# The model in the folder algo.model, which task=train wrote.
name: learned
kind: learned
