"""Print the setting of Nguyen, Le and Bhargava's experiments as Nodes and FogServices.

python examples/paper.py --services 40 --nodes 100 --seed 7 | fogmarket plan -f -
"""

import argparse
import sys

import yaml

from fogmarket.market.families import paper_setting
from fogmarket.sandbox.builders import objects_of

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--services", type=int, default=8)
parser.add_argument("--nodes", type=int, default=40)
parser.add_argument("--seed", type=int, default=0)
arguments = parser.parse_args()

market = paper_setting(arguments.services, arguments.nodes, seed=arguments.seed)
print("# Written by: python examples/paper.py", *(f"--{k} {v}" for k, v in vars(arguments).items()))
yaml.safe_dump_all(objects_of(market), sys.stdout, sort_keys=False, default_flow_style=None)
