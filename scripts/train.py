"""Train a model with the callback: python scripts/train.py --config shapes3d.yaml"""

import sys

from lightning_gmmmi.commands.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
