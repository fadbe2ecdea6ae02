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
    algo       linear_ii_rate, linear_ii_dl, linear_iis_rate, semilinear_ii_rate,
               semilinear_iis_rate, semicentralized, exhaustive, disjoint_linear_dl,
               refine, geometry, learned (with algo.model=FOLDER)
    algo.bcc   full, init, none: beam conflict control
    precoder   zf, mmse, mrt, cooperative
    channel    paper, wide, multipath, published, published_wide, file
    rf         all, naive, smart, pooled (with rf.chains, rf.offset)
    model      forest, mlp, linear_svm, gaussian_svm, beamnet
    engine     fast, direct
    device     auto, cpu, cuda, cuda:1

  Other settings
    algo.inits=2 algo.iters=2   starts, and passes from each
    realizations=N seed=0       runs with one seed share their channels
    radio.tx_power_dbm=43       and .bandwidth_hz, .carrier_hz, .noise_figure_db
    save_channels=true          and save_precoders, save_mat
    shard=I shards=S            one part of a run, counted from 0
    hydra.run.dir=FOLDER        where the files go; name it again to resume

  -m sweeps over comma-separated values. --cfg job prints every setting, and
  --hydra-help lists Hydra's own flags.
