"""Which realisation is shown."""

from experiments.small_designs import fake_estimates
from ptafstat._pipeline.jobs.example_map import choose


def test_example_is_the_median_of_the_commonest_outcome():
    assert choose(fake_estimates(101, 50)) == (50, 80 / 101)
