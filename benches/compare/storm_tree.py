"""Prints Storm's unreliability of a fault tree, and its seconds from reading to answering, as JSON.

Usage: storm_tree.py TREE TIME [symmetry] [modules]

With `mean` for the time, it is the mean time to failure.
"""

import importlib
import json
import sys
import time


def main() -> None:
    path, horizon, *settings = sys.argv[1:]
    stormpy, dft = importlib.import_module("stormpy"), importlib.import_module("stormpy.dft")
    environment = dft.DftEnvironment()
    environment.model_builder_environment.use_symmetry_reduction = "symmetry" in settings
    environment.analysis_environment.use_modularisation = "modules" in settings
    question = 'T=? [F "failed"]' if horizon == "mean" else f'P=? [F<={horizon} "failed"]'
    formula = stormpy.parse_properties(question)[0]
    started = time.perf_counter()
    tree = dft.prepare_for_analysis(dft.load_dft_galileo_file(path))
    [value] = dft.analyze_dft(tree, [formula], environment=environment)
    print(json.dumps([value, time.perf_counter() - started]))


if __name__ == "__main__":
    main()
