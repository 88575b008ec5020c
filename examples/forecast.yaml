# A forecast for an array of your own, laid over config.yaml:
#   snakemake --cores 2 figures/my_array.pdf --configfile examples/forecast.yaml
experiments:
  my_array:
    array: {catalogue: examples/pulsars.csv, span_yr: 15, cadence_days: 21}
    source:
      strain: 6e-15
      ra_deg: 187.7 # towards the Virgo cluster
      dec_deg: 12.4
      inclination_deg: random
      polarisation_deg: random
      phase_deg: random
    background: {amplitude: 2.4e-15, pulsar_term: true}
    series: [standard, informed]
    sweep: {quantity: frequency_nhz, values: [4, 8, 16, 32, 64]}
