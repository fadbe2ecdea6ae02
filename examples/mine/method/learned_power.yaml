# The user-centric baseline, with the network that own_power.py trains as its power rule.
defaults: [user_centric]
label: Learned power
power: own_power.rule
