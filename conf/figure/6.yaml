title: Beam conflict control, with ZF and MMSE
remark: >-
  Many bars match other networks than their labels say, so the authors' figure seems to combine several runs. Their
  program solves ZF with H H^H, which is singular when beams repeat. The ZF bars without BCC therefore rest on
  rounding, which cfbeam does not imitate.
settings: algo=linear_ii_rate
channels: [published, paper]
panels:
  - &large
    title: L4K4M8
    settings: network=L4K4M8
    metric: sum_rate
    x_label: Precoder (starts, passes)
    x:
      ZF (1,1): precoder=zf algo.inits=1 algo.iters=1
      MMSE (1,1): precoder=mmse algo.inits=1 algo.iters=1
      ZF (2,2): precoder=zf algo.inits=2 algo.iters=2
      MMSE (2,2): precoder=mmse algo.inits=2 algo.iters=2
    series:
      no BCC: algo.bcc=none
      BCC at the start: algo.bcc=init
      full BCC: algo.bcc=full
    published:
      no BCC: [35.69, 22.63, 40.98, 23.07]
      BCC at the start: [40.79, 32.34, 41.09, 33.65]
      full BCC: [37.42, 22.45, 39.75, 23.02]
    causes:
      - {series: [no BCC, full BCC], x: &mmse ["MMSE (1,1)", "MMSE (2,2)"], settings: network=L3K2M16}
      - &singular
        series: [no BCC]
        x: &zf ["ZF (1,1)", "ZF (2,2)"]
        untried: The authors' program solves a singular system here, so rounding decides.
  - <<: *large
    title: L4K4M4
    settings: network=L4K4M4
    published:
      no BCC: [17.20, 19.81, 24.92, 20.34]
      BCC at the start: [26.24, 21.06, 26.30, 21.48]
      full BCC: [26.00, 19.51, 26.00, 20.18]
    causes:
      - {series: [no BCC, full BCC], x: *mmse, settings: network=L3K2M8}
      - {series: [BCC at the start], x: *mmse, settings: "channel.distance_m=[100,200]"}
      - {x: *zf, settings: "channel.distance_m=[100,200]"}
      - *singular
  - {<<: *large, metric: time, published: {}}
  - {<<: *large, metric: time, published: {}, title: L4K4M4, settings: network=L4K4M4}
