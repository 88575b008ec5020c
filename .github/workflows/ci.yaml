name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    container:
      image: python:3.11-bookworm
      options: --privileged # the SLURM test starts its daemons in namespaces of their own
    env:
      PTAFSTAT_DATA: /opt/ptafstat-data
    steps:
      - uses: actions/checkout@v4
      - name: Fetch the tests' data (see docs/contributing.md)
        shell: bash
        env:
          URL: ${{ secrets.PTAFSTAT_DATA_URL }}
        run: |
          : "${URL:?set the secret PTAFSTAT_DATA_URL}"
          mkdir -p "$PTAFSTAT_DATA"
          curl --fail --silent --show-error --location "$URL" | tar -xz -C "$PTAFSTAT_DATA"
      - name: Lint, build the manual and test
        run: |
          git config --global --add safe.directory '*'
          .ci/run
