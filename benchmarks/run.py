"""Print the tables of docs/performance.md: envs/run python benchmarks/run.py [PART...]"""

import argparse
from pathlib import Path

import against_peer
import at_scale


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="peer, commands or scaling; all by default")
    parser.add_argument("--real-data", type=Path, help="NANOGrav 15-year feather files' folder")
    arguments = parser.parse_args()
    parts = {
        "peer": lambda: against_peer.main(arguments.real_data),
        "commands": at_scale.commands,
        "scaling": at_scale.scaling,
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    for name in arguments.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
