name: beamnet
kind: beamnet
bcc: null    # as the teacher; none decodes without conflict control
gain: false  # also see the strongest path's gain
width: 16
layers: 3
steps: 4000
learning_rate: 0.01
