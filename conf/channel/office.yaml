# 3GPP TR 38.901, indoor open office: see docs/deployments.md.
name: office
kind: office
hall_m: [120.0, 50.0]
ap_height_m: 3.0
user_height_m: 1.0
min_distance_m: 0.0
azimuth_deg: null    # of every AP; by default each is turned at random
spacing: 0.5         # of the antennas, in wavelengths
pattern: omni        # omni, 38.901
polarization: V      # V, H
line_of_sight: null  # true, false; by default drawn as the standard says
path_loss: true
shadow_fading: true
version: "19.2"      # 19.2, 16.1
