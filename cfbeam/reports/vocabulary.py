"""The names, the values and the units of the settings, in the field's words."""

from cfbeam.reports.cells import NULL

# fmt: off
TITLES = {
    "network": "Network", "network.aps": "Number of APs", "network.users": "Number of users",
    "network.antennas": "Antennas per AP", "channel": "Channel model", "channel.path": "Channel file",
    "channel.version": "Version of TR 38.901", "channel.area_m": "Side of the area", "channel.hall_m": "Hall",
    "channel.cell_m": "Side of a cell", "channel.wrap_around": "Wrap-around", "channel.ap_height_m": "AP height",
    "channel.user_height_m": "User height", "channel.min_distance_m": "Least distance to an AP",
    "channel.asd_deg": "Angular standard deviation", "channel.distance_m": "Distance",
    "channel.exponent": "Path-loss exponent", "channel.shadowing_db": "Shadowing deviation",
    "channel.paths": "Paths per link", "channel.k_factor_db": "Power of the first path over the others'",
    "channel.delay_spread_s": "Delay spread", "channel.line_of_sight": "Line of sight",
    "channel.indoor_share": "Share of users indoors", "channel.path_loss": "Path loss",
    "channel.shadow_fading": "Shadowing", "channel.spatial_consistency": "Spatial consistency",
    "channel.pattern": "Antenna pattern", "channel.polarization": "Polarization", "channel.spacing": "Antenna spacing",
    "channel.downtilt_deg": "Downtilt", "channel.azimuth_deg": "Azimuth of an AP's broadside",
    "direction": "Direction", "radio.tx_power_dbm": "Transmit power per AP", "radio.bandwidth_hz": "Bandwidth",
    "radio.carrier_hz": "Carrier frequency", "radio.noise_dbm_per_hz": "Noise power density",
    "radio.noise_figure_db": "Noise figure", "subcarriers": "OFDM subcarriers", "csi": "CSI",
    "csi.power_dbm": "Uplink power per user", "csi.length": "Pilot length", "csi.coherence": "Coherence block",
    "csi.estimator": "Channel estimator", "phase_error_deg": "Phase error deviation",
    "blocks": "Coherence blocks per drop", "training_blocks": "Training blocks per drop", "rate": "SE expression",
    "scaling": "Power constraint", "energy.efficiency": "Amplifier efficiency",
    "energy.chain_w": "Power per RF chain", "energy.shifter_w": "Power per phase shifter",
    "energy.ap_w": "Fixed power per AP", "energy.sleep_w": "Power of a sleeping AP",
    "energy.fronthaul_w_per_gbps": "Fronthaul power", "energy.csi_bits": "Fronthaul bits per coefficient",
    "energy.price": "Price of power", "realizations": "Monte Carlo realizations", "seed": "Random seed",
    "algo": "Beam selection", "algo.bcc": "Beam conflict control", "algo.inits": "Initializations",
    "algo.iters": "Iterations", "algo.score": "Beams scored by",
    "precoder": "Precoder", "lsfd": "LSFD", "wmmse.iters": "WMMSE iterations",
    "clusters": "Clusters", "clusters.aps": "APs per user", "power": "Power allocation",
    "power.exponent": "Power allocation exponent", "power_control": "Power control", "rf": "RF chains",
    "rf.chains": "RF chains per AP",
    "codebook.path": "Codebook", "codebook.oversampling": "Codebook oversampling", "cooperative.power": "Power limit",
    "cooperative.objective": "Objective", "cooperative.robust": "Robust design", "algo.tolerance": "Search tolerance",
    "normalize": "Normalization", "rf.offset": "Offset of the RF rule", "rf.rule": "RF rule",
}
"""In the order of the table of parameters. A setting that is not here is listed there only if it was changed."""

OTHER_TITLES = {
    "label": "Method", "run": "Run", "shard": "Shard", "shards": "Number of shards", "device": "Device",
    "batch_size": "Batch size", "threads": "Threads", "engine": "Engine", "centralized": "Centralized processing",
    "array.rows": "Rows of the array", "array.polarizations": "Polarizations of the array",
    "array.first": "Antenna numbering", "codebook.rows": "Rows of the codebook", "codebook.variable": "Codebook",
    "codebook.polarizations": "Polarizations of the codebook", "codebook.first": "Antenna numbering of the codebook",
    "algo.max_candidates": "Most candidates", "algo.model": "Trained model", "channel.ap_positions": "AP positions",
    "channel.user_positions": "User positions", "channel.aps": "APs in the file", "channel.users": "Users in a group",
    "channel.subcarrier": "Subcarrier", "channel.time": "Time index", "channel.gain_db": "Added gain",
    "channel.draw": "Grouping of the users", "train.size": "Training realizations", "test.size": "Test realizations",
}
"""Any further setting is called by the words of its key."""

CHOICES = {
    "channel": {"paper": "Yetis et al.", "umi": "3GPP UMi street canyon", "office": "3GPP InH open office",
                "rayleigh": "correlated Rayleigh fading"},
    "csi": {"pilots": "estimated"}, "algo": {"digital": "none (fully digital)"},
    "csi.estimator": {"mmse": "MMSE", "ls": "least squares", "sparse": "Newtonized OMP"},
    "csi.length": {NULL: "one for each user"}, "csi.coherence": {NULL: "no overhead"},
    "blocks": {NULL: "one sample"}, "rate": {"hardening": "hardening bound", "estimated": "from the estimates"},
    "scaling": {"block": "in each block", "average": "on average"}, "energy.sleep_w": {NULL: "as when awake"},
    "channel.area_m": {NULL: "a cell for each AP"}, "codebook.path": {NULL: "DFT"},
    "clusters": {"all": "all APs", "user_centric": "user-centric", "dcc": "DCC"},
    "rf": {"all": "one per user", "digital": "fully digital"},
    "power_control": {"max_min": "max-min"}, "algo.bcc": {"init": "at the start"},
    "algo.score": {NULL: "the precoder's own"},
    "cooperative.power": {"stream": "per stream", "ap": "per AP"},
    "cooperative.objective": {"sum_rate": "sum SE", "proportional": "proportional fairness", "max_min": "max-min"},
    "centralized": {NULL: "not stated"}, "channel.line_of_sight": {NULL: "drawn"},
    "channel.azimuth_deg": {NULL: "the model's own"},
}

BRIEF = {
    "radio.tx_power_dbm": "{}", "network": "{}", "network.aps": "{} APs", "network.users": "{} users",
    "network.antennas": "{} antennas", "channel": "{}", "channel.path": "{}", "csi": "{} CSI", "rate": "{}",
    "precoder": "{}", "algo": "{}", "clusters.aps": "{} APs per user", "rf.chains": "{} RF chains",
    "cooperative.objective": "{}", "direction": "{}", "scaling": "limits {}", "algo.score": "beams by {}",
    "algo.bcc": "BCC: {}", "algo.iters": "iterations: {}", "wmmse.iters": "iterations: {}", "energy.price": "{}",
    "csi.power_dbm": "{} per user", "power.exponent": "power exponent {}", "power": "{} power", "lsfd": "LSFD: {}",
    "phase_error_deg": "{} of phase error", "csi.estimator": "{} estimator",
}
"""How a legend says these. It says any other as its title and its value, or a flag as "X" and "no X"."""

UNITS = {
    "_dbm_per_hz": ("dBm/Hz", 1), "_dbm": ("dBm", 1), "_db": ("dB", 1), "carrier_hz": ("GHz", 1e-9),
    "_hz": ("MHz", 1e-6), "_m": ("m", 1), "_s": ("ns", 1e9), "_deg": ("degrees", 1), "_w": ("W", 1),
    "_w_per_gbps": ("W per Gbit/s", 1), "csi.length": ("symbols", 1), "csi.coherence": ("symbols", 1),
    "energy.price": ("bit/s/Hz per W", 1), "channel.spacing": ("wavelengths", 1),
}
"""By the ending of a key: its unit, and the factor that turns a value into that."""
# fmt: on
