"""What the soaks share: their options, and how they end."""

import argparse
import sys


def options(description):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--short", action="store_true", help="as CI runs it")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("only", nargs="*", help="run only the parts with these words in their names")
    return parser.parse_args()


def chosen(name, given):
    return not given.only or any(word in name for word in given.only)


def conclude(violations):
    for violation in violations[:30]:
        print(f"VIOLATION: {violation}")
    print(f"{len(violations)} violations", flush=True)
    sys.exit(bool(violations))
