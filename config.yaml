# The paper's set-up, and this project's extensions. docs/configuration.md describes every key.

seed: 1
realisations: 100
realisations_per_job: 1 # left at 1, a cluster gets 25
nside: 32 # HEALPix resolution: 12 nside^2 pixels
bootstrap_samples: 1000

# Every experiment starts from these, and lists only what it changes.
defaults:
  array:
    pulsars: 20 # isotropic, drawn anew for each realisation
    white_noise_ns: 10
    span_yr: 10 # T, in Julian years; the background's modes are at k / T
    cadence_days: 14 # 261 TOAs from t = 0
  source: # in an isotropic direction
    frequency_bin: 5 # f = 5 / T = 15.8 nHz
    strain: 1.1e-15 # h_s; lambda = 0.706 against the background below
    inclination_deg: 90
    polarisation_deg: 0
    phase_deg: 0
  background:
    amplitude: 1.0e-15
    alpha: -2/3
    reference_frequency_per_yr: 1
    modes: 30
    plane_waves: 10000
    pulsar_term: false # so zeta_aa = 1/2, in the data and in the noise matrix

# The Agnostic Model. Masses are chirp masses.
population:
  log10_rate_per_mpc3_gyr: -4.45
  mass_slope: 0
  mass_cutoff_msun: 1.0e+9
  redshift_slope: 2.5
  redshift_cutoff: 2.5
  max_redshift: 5
  min_mass_msun: 1.0e+6
  max_mass_msun: 1.0e+11
  hubble: 0.7
  omega_matter: 0.3

# The figure of the population's spectrum, and the paper's curve that is drawn beside the refit.
spectrum:
  span_yr: 10 # bins are 1 / T wide
  bins: 30
  realisations: 100
  amplitude: 2.4e-15
  break_frequency_nhz: 35
  break_index: -1

# The default target. Add your own here.
experiments:
  case1: # what a background does to the standard statistic
    series:
      no_gwb: {statistic: standard, background_in_data: false}
      with_gwb: {statistic: standard}
    sweep: {quantity: white_noise_ns, values: [1, 2, 5, 10, 20, 50, 100]}

  case2: # the two statistics on the same data
    series: [standard, informed]
    sweep: {quantity: white_noise_ns, values: [1, 2, 5, 10, 20, 50, 100]}
    example_map_at: 10 # also draw the sky maps of a typical realisation at this value
    region_two_f: 10 # a map's region is where 2F is within this of its maximum

  case3: # a louder source against the same background
    series: [standard, informed]
    sweep: {quantity: lambda, vary: strain, values: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]}

  case4: # the same source against a weaker background
    series: [standard, informed]
    sweep:
      {quantity: lambda, vary: amplitude, values: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]}

  case5: # the wrong amplitude in the noise matrix
    series: [informed]
    sweep:
      quantity: assumed_amplitude
      values: [1.0e-16, 2.0e-16, 5.0e-16, 1.0e-15, 2.0e-15, 5.0e-15, 1.0e-14]

  hard: # an array like today's
    array: {pulsars: 30, white_noise_ns: 100, fixed_positions: true}
    source: {population: true} # the loudest binary of every bin, isotropically oriented
    background: {amplitude: 2.4e-15, break_frequency_nhz: 35, break_index: -1}
    series: [standard, informed]

  easy: # an array of the SKA era
    array: {pulsars: 50, white_noise_ns: 30, fixed_positions: true}
    source: {population: true}
    background: {amplitude: 2.4e-15, break_frequency_nhz: 35, break_index: -1}
    series: [standard, informed]

# This project's own experiments, not the paper's: `snakemake --cores N extensions`.
extensions:
  unknown_background: # case 2, with the amplitude estimated from the data
    realisations_factor: 4
    series: [standard, informed, fitted]
    sweep: {quantity: white_noise_ns, values: [2, 5, 10, 20, 50]}

  multiple_sources:
    realisations_factor: 2
    array: {pulsars: 100, white_noise_ns: 30}
    source:
      strain: 1.5e-15
      min_separation_deg: 30
      inclination_deg: random
      polarisation_deg: random
      phase_deg: random
    series: [informed]
    sweep: {quantity: sources, values: [1, 2, 3, 5]}
    refine: true

  detection: # case 3, with a false-alarm probability for every map; lambda = 0 is noise alone
    realisations_factor: 5
    series:
      standard: {null_background: actual}
      informed: {null_background: actual}
      standard_white_null: {statistic: standard, null_background: assumed}
    sweep: {quantity: lambda, values: [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95]}
    null_simulations: 499

  array_size:
    series: [standard, informed]
    sweep: {quantity: pulsars, values: [20, 50, 100, 200, 500, 1000]}
    refine: true

# Searches of real data, with the options of `ptafstat search`. For example:
#   searches:
#     mine: {files: data/*.feather, log10_amplitude: -14.62, simulations: 999}
searches: {}
