app_name: cfbeam
header: ""
footer: ""
template: |
  cfbeam chooses analog beams and digital precoders for millimeter-wave cell-free
  massive MIMO, and reports the spectral efficiency and the energy that they reach.

    python -m cfbeam +network=L25K20M32 algo=linear_ii_rate
    python -m cfbeam -m method=paper,user_centric,cooperative radio.tx_power_dbm=23,43
    python -m cfbeam channel=file channel.path=mine.npz
    python -m cfbeam task=train model=forest
    python -m cfbeam task=reproduce "figures=[4,5,6,7,8]"
    python -m cfbeam task=report path=outputs/FOLDER

  Choices (the default is first)
    task       simulate, train, reproduce, report
    network    L3K2M8, or any LxKyMz: L APs, K users, M antennas an AP
    channel    ${choices:channel,paper}
    direction  downlink, uplink (with csi.power_dbm as a user's power)
    method     ${choices:method,paper}
               (named sets of the settings below; yours with --config-dir)
    algo       ${choices:algo,linear_ii_rate}
    algo.bcc   full, init, none: beam conflict control
    precoder   ${choices:precoder,zf}
    clusters   ${choices:clusters,all} (with clusters.aps)
    power      ${choices:power,equal} (with power.exponent)
    rf         ${choices:rf,all} (with rf.chains, .offset, .rule)
    csi        ${choices:csi,perfect} (with csi.power_dbm, .length, .coherence, .estimator)
    model      ${choices:model,forest}
    engine     fast, tensor, direct
    device     auto, cpu, cuda, cuda:1

  Other settings
    precoder=MODULE.NAME        your own function; also for algo, clusters, power
    params.NAME=VALUE           its parameters; normalize=stream, ap or none
    label=TEXT                  the run's name in legends and tables
    phase_error_deg=0           the deviation of the APs' phases
    blocks=100                  ergodic rates, with beams from statistics
    rate=instantaneous          or hardening, estimated; scaling, training_blocks
    lsfd=optimal                or partial, none: the uplink's decoding weights
    power_control=max_min       or joint, none: the most for the worst user
    channel.area_m=200          of umi and rayleigh; and channel.wrap_around
    subcarriers=1               OFDM; for a file, channel.subcarrier=all
    array.rows=1                a planar array; and array.polarizations
    cooperative.power=stream    or ap; and cooperative.objective, .robust
    wmmse.iters=30              the iterations of precoder=wmmse
    energy.price=0.2            of method=efficient: bit/s/Hz for a watt, or auto
    energy.csi_bits=32          and .sleep_w, .ap_w, .chain_w, .shifter_w, ...
    algo.model=FOLDER           the trained model of algo=learned
    algo.inits=2 algo.iters=2   starts, and passes from each
    realizations=N seed=0       runs with one seed share their channels
    radio.tx_power_dbm=43       and .bandwidth_hz, .carrier_hz, .noise_figure_db
    channel.cache=FOLDER        keeps the drops of umi and office
    save_channels=true          and save_precoders, save_mat
    shard=I shards=S            one part of a run, counted from 0
    hydra.run.dir=FOLDER        where the files go; name it again to resume
    hydra.sweep.dir=FOLDER      the same for -m; name it again to add points
    report.x=SETTING            the x axis; and .baseline, .width_in, .mbps

  -m sweeps over comma-separated values. --cfg job prints every setting, and
  --hydra-help lists Hydra's own flags.
