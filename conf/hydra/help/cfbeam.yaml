app_name: cfbeam
header: ""
footer: ""
template: |
  cfbeam chooses analog beams and digital precoders for millimeter-wave cell-free
  massive MIMO (Yetis, Björnson and Giselsson), and reports the rates they reach.

    python -m cfbeam +network=L25K20M32 algo=linear_ii_rate
    python -m cfbeam -m algo=linear_ii_rate,disjoint_linear_dl precoder=zf,mmse
    python -m cfbeam channel=file channel.path=mine.npz
    python -m cfbeam task=train model=forest
    python -m cfbeam task=reproduce figures=[4,5,6,7,8]
    python -m cfbeam task=report path=outputs/FOLDER

  Choices (the default is first)
    task       simulate, train, reproduce, report
    +network   L3K2M8, or any LxKyMz: L APs, K users, M antennas an AP
    algo       ${choices:algo,linear_ii_rate}
    algo.bcc   full, init, none: beam conflict control
    precoder   zf, mmse, mrt, cooperative
    channel    ${choices:channel,paper}
    rf         all, naive, smart, pooled (with rf.chains, rf.offset, rf.rule)
    csi        perfect, pilots (with csi.power_dbm, .coherence, .estimator)
    model      ${choices:model,forest}
    engine     fast, tensor, direct
    device     auto, cpu, cuda, cuda:1

  Other settings
    algo.function=MODULE.NAME   your own search, for algo=custom
    phase_error_deg=0           the APs' phase drift
    subcarriers=1               a band; for a file, channel.subcarrier=all
    cooperative.power=stream    or ap; and cooperative.objective, .robust
    algo.model=FOLDER           the trained model of algo=learned
    algo.inits=2 algo.iters=2   starts, and passes from each
    realizations=N seed=0       runs with one seed share their channels
    radio.tx_power_dbm=43       and .bandwidth_hz, .carrier_hz, .noise_figure_db
    save_channels=true          and save_precoders, save_mat
    shard=I shards=S            one part of a run, counted from 0
    hydra.run.dir=FOLDER        where the files go; name it again to resume

  -m sweeps over comma-separated values. --cfg job prints every setting, and
  --hydra-help lists Hydra's own flags.
