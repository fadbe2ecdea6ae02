title: Beam conflict control, with ZF and MMSE
remark: >-
  Expected to differ. The authors solve ZF with a singular matrix when beams repeat, their low MMSE bars are
  unexplained, and their L4K4M4 bars match what three APs give.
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
      no BCC: [35.5, 22.7, 41, 23]
      BCC at the start: [41, 32.4, 41, 33.7]
      full BCC: [37.5, 22.5, 39.7, 23]
  - <<: *large
    title: L4K4M4
    settings: network=L4K4M4
    published:
      no BCC: [17, 20, null, null]
      BCC at the start: [26, 21, null, null]
      full BCC: [26, 19.5, null, null]
  - {<<: *large, metric: time, published: {}}
  - {<<: *large, metric: time, published: {}, title: L4K4M4, settings: network=L4K4M4}
