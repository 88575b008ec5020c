"""Print the tables of docs/performance.md: envs/run python benchmarks/run.py [PART...]"""

import argparse
from pathlib import Path

import against_festat
import against_others
import at_scale
import bare_products
import forecasts
import noise_fit
import posteriors
import pulsar_noise
import resolving


def main() -> None:
    arguments = argparse.Namespace()
    parts = {
        "festat": lambda: against_festat.main(arguments.real_data),
        "fastfp": against_others.fastfp,
        "hasasia": against_others.hasasia,
        "products": bare_products.main,
        "large": at_scale.large,
        "noise": noise_fit.large,
        "spectrum": lambda: noise_fit.free_spectrum(arguments.epta_data),
        "ptmcmc": lambda: noise_fit.against_ptmcmc(arguments.peer_seconds),
        "pulsars": pulsar_noise.large,
        "pulsar_scaling": pulsar_noise.scaling,
        "pulsar_troubles": pulsar_noise.troubles,
        "pulsar_peers": lambda: pulsar_noise.against_peers(arguments.peer_seconds),
        "evolving": posteriors.evolving,
        "targets": lambda: posteriors.targets(arguments.targets),
        "analysis": lambda: posteriors.whole_analysis(arguments.real_data),
        "maps": lambda: posteriors.maps(arguments.real_data),
        "tutorial": posteriors.tutorial,
        "scatter": lambda: posteriors.scatter(arguments.real_data),
        "resolve": lambda: resolving.main(arguments.mocks),
        "combined": lambda: posteriors.combined(arguments.real_data, arguments.epta_data),
        "carrying": lambda: forecasts.carrying(arguments.real_data, arguments.epta_data),
        "blind": lambda: forecasts.blind(arguments.real_data),
        "census": lambda: forecasts.census(arguments.mocks),
        "first_binary": forecasts.first_binary,
        "scaling": at_scale.scaling,
        "workflow": at_scale.workflow,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--real-data", type=Path, help="NANOGrav 15-year feather files' folder")
    parser.add_argument("--epta-data", type=Path, nargs="+", help="the EPTA's feather files")
    parser.add_argument("--targets", type=Path, help="a table of galaxies; by default random ones")
    parser.add_argument(
        "--peer-seconds", type=float, default=240, help="the length of PTMCMCSampler's run"
    )
    parser.add_argument("--mocks", type=int, default=20, help="for `resolve` and `census`")
    parser.parse_args(namespace=arguments)
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    for name in arguments.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
