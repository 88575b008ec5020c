"""Print the conda environment of the pins: python envs/conda.py > envs/environment.yaml"""

import json
from pathlib import Path

pins = Path(__file__).with_name("requirements.txt").read_text().splitlines()
print("# Generated from requirements.txt by conda.py.")
print("name: ptafstat\nchannels:\n  - conda-forge\n  - nodefaults")
print("dependencies:\n  - python=3.11\n  - pip\n  - pip:")
for pin in pins:
    print(f"      - {json.dumps(pin)}")
