"""Install packages from conda-forge, with no need for conda: `python -m ... PREFIX SPEC...`.

It runs as a child of the build, which can then end it at any moment.
"""

import asyncio
import sys
from pathlib import Path

from rattler import Gateway, VirtualPackage, install, solve


async def install_packages(prefix: Path, specs: list[str]) -> None:
    """The downloads are kept beside `prefix`, and not in the user's own conda cache."""
    records = await solve(
        ["conda-forge"],
        specs,
        gateway=Gateway(cache_dir=prefix.with_name("conda-index")),
        virtual_packages=VirtualPackage.detect(),
    )
    cache = prefix.with_name("conda-packages")
    await install(records, prefix, cache_dir=cache, show_progress=False)


if __name__ == "__main__":
    try:
        asyncio.run(install_packages(Path(sys.argv[1]), sys.argv[2:]))
    except Exception as error:  # rattler's errors have no common base.
        sys.exit(str(error))
