"""Remake the weights of `pretrained` from simulated series."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from hybridcast_online.models.pretrained.weights import FOLDER
from training.pretrained.pretraining import PLANS, write


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training.pretrained", description=__doc__)
    parser.add_argument("frequencies", nargs="*", default=list(PLANS), metavar="FREQUENCY", help=", ".join(PLANS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--device", default="auto", help="cuda, mps or cpu; by default the first found")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of series, for a quick trial")
    parser.add_argument("--output", type=Path, default=FOLDER, help="the folder; by default that of the package")
    arguments = parser.parse_args()
    if unknown := set(arguments.frequencies) - set(PLANS):
        parser.error(f"{unknown.pop()} is not one of {', '.join(PLANS)}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    # Each network simulates on every core and then trains on one, so several at once keep the cores busy.
    with ProcessPoolExecutor(min(len(PLANS), os.cpu_count() or 1), get_context("spawn")) as pool:
        jobs = []
        for frequency in arguments.frequencies:
            plan = PLANS[frequency]._replace(series=round(arguments.share * PLANS[frequency].series))
            jobs.append(pool.submit(write, frequency, plan, arguments.seed, arguments.device, arguments.output))
        for job in jobs:
            job.result()


if __name__ == "__main__":
    main()
