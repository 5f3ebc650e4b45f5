"""Checks one property with stormpy 2, and prints what Storm's binary would.

Arguments: a PRISM model, a property or the name of one, its file or "", and constants.
It uses the default settings of Storm's binary, whose precision is the comparison's, 1e-6. Those of
stormpy ask for sound methods, which are slower.
"""

import importlib
import sys
from pathlib import Path


def main(model: str, wanted: str, property_file: str, constants: str) -> None:
    stormpy = importlib.import_module("stormpy")
    program = stormpy.parse_prism_program(model, prism_compatibility=True)
    text = Path(property_file).read_text() if property_file else wanted
    properties = stormpy.parse_properties(text, program, property_filter=[wanted] if property_file else None)
    program, properties = stormpy.instantiate_constants(program, constants, properties)
    chain = stormpy.build_model(program, properties)
    settings = stormpy.environments.Environment()
    result = stormpy.model_checking(chain, properties[0], only_initial_states=True, environment=settings)
    print(f"States: {chain.nr_states}")
    print(f"Result (for initial states): {result.get_value(chain.initial_states[0])}")


if __name__ == "__main__":
    main(*sys.argv[1:])
