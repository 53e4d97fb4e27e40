"""Start a coordinator and four agents over TLS on this machine, and show them converge.

python examples/private/run.py
"""

import json
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from fogmarket.sandbox.credentials import write_credentials
from fogmarket.sandbox.processes import free_port

HERE = Path(__file__).parent
FOGMARKET = [sys.executable, "-m", "fogmarket"]
DEMANDS = sorted((HERE / "demands").glob("*.yaml"))


def clear(work: Path) -> None:
    tls, address = write_credentials(work), f"127.0.0.1:{free_port()}"
    with ExitStack() as stack:
        for demand in DEMANDS:
            token = work / f"{demand.stem}.token"
            token.write_text(secrets.token_urlsafe())
            agent = [*FOGMARKET, "agent", f"--name=demo/{demand.stem}", f"--demand={demand}"]
            agent += [f"--coordinator=https://{address}", f"--ca-file={tls.authority}"]
            agent += [f"--token-file={token}", f"--result={work / demand.stem}.json"]
            log = stack.enter_context((work / f"{demand.stem}.log").open("w"))
            stack.callback(stack.enter_context(subprocess.Popen(agent, stderr=log)).terminate)
        members = shutil.copy(HERE / "members.yaml", work)
        coordinator = [*FOGMARKET, "coordinator", "--once", f"--listen={address}"]
        coordinator += [f"--filename={HERE / 'nodes.yaml'}", f"--members={members}"]
        coordinator += [f"--tls-cert={tls.certificate}", f"--tls-key={tls.key}"]
        print("What the coordinator learns:", flush=True)
        subprocess.run(coordinator, check=True, timeout=120)
        deadline = time.monotonic() + 10
        while len(list(work.glob("[a-z]*.json"))) < len(DEMANDS) and time.monotonic() < deadline:
            time.sleep(0.05)


def main() -> None:
    with tempfile.TemporaryDirectory() as directory:
        work = Path(directory)
        try:
            clear(work)
            results = [json.loads((work / f"{each.stem}.json").read_text()) for each in DEMANDS]
        except (subprocess.SubprocessError, OSError) as error:
            logs = [f"{log.stem}:\n{log.read_text()}" for log in work.glob("*.log")]
            sys.exit("\n".join([*logs, str(error)]))
    print("\nWhat only each agent learns:")
    for result in results:
        print(
            f"{result['name']:<13} {result['units']:6.2f} units at {result['unitPrice']:.4f}"
            + (", satiated" if result["satiated"] else "")
        )


if __name__ == "__main__":
    main()
