"""Build the sandbox's programs ahead of time, and print the folder that holds them."""

import argparse
import sys

from rich.console import Console

from fogmarket.sandbox.errors import SandboxError
from fogmarket.sandbox.progress import showing_progress
from fogmarket.sandbox.recipes import PARTS
from fogmarket.sandbox.tools import ensure_tools


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fogmarket.sandbox", description=__doc__)
    parser.add_argument("parts", nargs="*", default=["control-plane"], help=", ".join(PARTS))
    parts = parser.parse_args().parts
    try:
        with showing_progress(Console(stderr=True)) as show:
            folder = ensure_tools(parts, show)
    except SandboxError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Stopped. The next build continues from here.", file=sys.stderr)
        return 130
    print(folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
