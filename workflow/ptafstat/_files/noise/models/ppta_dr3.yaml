# The single-pulsar noise model of the PPTA's third data release (Reardon et al. 2023), as defined by
# singlePsrNoise.py in github.com/danielreardon/PPTA-DR3. The names are those of its noise files.
# A group there takes every backend whose name contains its own, so CASPSR_40CM has UWL_CASPSR_40CM.
unmatched: skip
terms:
  - {kind: efac, by: backend, priors: {efac: [0.01, 10]}}
  - {kind: tnequad, by: backend, priors: {log10_tnequad: [-10, -5]}}

  # ECORR by radio band, with the ultra-wideband receiver apart, and across the bands.
  - {kind: ecorr, name: basis_ecorr_40CM, band_mhz: [0, 960], without: &uwl {backend: "*UWL*"}}
  - {kind: ecorr, name: basis_ecorr_20CM, band_mhz: [960, 2048], without: *uwl}
  - {kind: ecorr, name: basis_ecorr_10CM, band_mhz: [2048, 4032], without: *uwl}
  - {kind: ecorr, name: basis_ecorr_40CM_uwl, band_mhz: [0, 960], <<: *uwl}
  - {kind: ecorr, name: basis_ecorr_20CM_uwl, band_mhz: [960, 2048], <<: *uwl}
  - {kind: ecorr, name: basis_ecorr_10CM_uwl, band_mhz: [2048, 4032], <<: *uwl}
  - {kind: ecorr, name: basis_ecorr_all_dr2, without: *uwl}
  - {kind: ecorr, name: basis_ecorr_all_uwl, <<: *uwl}

  # ECORR of single backends.
  - kind: ecorr
    name: basis_ecorr_group
    by: backend
    pulsars: J0437-4715
    backend: [UWL_PDFB4_20CM, UWL_sbA, UWL_sbG, PDFB_20CM]
  - {kind: ecorr, name: basis_ecorr_group_CASPSR_40CM, pulsars: J0437-4715, backend: "*CASPSR_40CM"}
  - {kind: ecorr, name: basis_ecorr, by: backend, pulsars: J1017-7156, backend: [UWL_sbA, UWL_sbD]}
  - {kind: ecorr, name: basis_ecorr, by: backend, pulsars: J1022+1001, backend: [UWL_sbE, UWL_sbH]}
  - kind: ecorr
    name: basis_ecorr
    by: backend
    pulsars: J1713+0747
    backend: [UWL_sbA, UWL_sbE, UWL_sbF, WBCORR_10CM, CPSR2_20CM]
  - kind: ecorr
    name: basis_ecorr
    by: backend
    pulsars: J1909-3744
    backend: [CPSR2_50CM, PDFB1_1433, PDFB1_early_20CM]
  - {kind: ecorr, name: basis_ecorr_CASPSR_40CM, pulsars: J1909-3744, backend: "*CASPSR_40CM"}

  - {kind: red, every_days: 240}
  - {kind: dm, every_days: 60}
  - {kind: solar_wind, priors: {n_earth: [0, 20]}}
  - {kind: solar_wind_noise, every_days: 60, spacing: log, priors: {log10_A: [-10, 1]}}
  - kind: chromatic
    every_days: 240
    pulsars: [J0437-4715, J0613-0200, J1017-7156, J1045-4509, J1600-3053, J1643-1224, J1939+2134]
  - kind: red
    name: hf_noise
    every_days: 30
    pulsars:
      [J0437-4715, J1017-7156, J1022+1001, J1600-3053, J1713+0747, J1744-1134, J1909-3744, J2241-5236]

  # Band noise.
  - kind: red
    name: band_noise_low
    band_mhz: [0, 960]
    every_days: 60
    pulsars:
      [J0437-4715, J0613-0200, J1017-7156, J1045-4509, J1600-3053, J1643-1224, J1713+0747,
       J1909-3744, J1939+2134]
  - {kind: red, name: band_noise_mid_mid, band_mhz: [960, 2048], every_days: 60, pulsars: J0437-4715}
  - {kind: red, name: band_noise_high_high, band_mhz: [2048, 9999], every_days: 60, pulsars: J0437-4715}

  # Group noise.
  - &group
    kind: red
    name: group_noise
    by: backend
    every_days: 30
    spacing: linear
    pulsars: J0437-4715
    backend: [UWL_PDFB4_20CM, UWL_sbA, UWL_sbG]
  - {<<: *group, name: group_noise_CASPSR_40CM, by: null, backend: "*CASPSR_40CM"}
  - {<<: *group, pulsars: J1017-7156, backend: [UWL_sbA, UWL_sbD]}
  - {<<: *group, pulsars: J1022+1001, backend: [UWL_sbE, UWL_sbH]}
  - {<<: *group, pulsars: J1713+0747, backend: [UWL_sbA, UWL_sbE, UWL_sbF, WBCORR_10CM]}
  - {<<: *group, pulsars: J1909-3744, backend: CPSR2_50CM}

  # Events.
  - {kind: dip, name: dmexp_1, pulsars: J0437-4715, priors: {t0: [57000, 57200], idx: [-1, 2], sign_param: -1}}
  - {kind: dip, name: dmexp_1, pulsars: J1643-1224, priors: {t0: [57000, 57200], idx: [-2, 0], sign_param: -1}}
  - {kind: dip, name: dmexp_1, pulsars: J1713+0747, priors: {t0: [54650, 54850], idx: [1, 3], sign_param: -1}}
  - {kind: dip, name: dmexp_2, pulsars: J1713+0747, priors: {t0: [57400, 57600], idx: [0, 2], sign_param: -1}}
  - {kind: dip, name: dmexp_1, pulsars: J2145-0750, priors: {t0: [56250, 56450], idx: [-2, 2], sign_param: -1}}
  - {kind: annual_dm, pulsars: J0613-0200}
  - {kind: dm_event, pulsars: J1603-7202, priors: {epoch: [53800, 54000]}}
