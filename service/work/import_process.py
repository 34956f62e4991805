"""One import, as a process of its own. Parsing then neither slows the server nor can crash it.

The request is a line of JSON on standard input. A failure's reason goes to standard output.
"""

import json
import os
import sys
import threading
from pathlib import Path

from cpcscreen.engine.simulation.options import SimulationOptions
from cpcscreen.engine.simulation.writing import write_simulation
from cpcscreen.service.logs import log_context, start_logging
from cpcscreen.service.work.failures import explain_failure
from cpcscreen.storage.importing import import_matrix
from cpcscreen.storage.read_options import ReadOptions
from cpcscreen.storage.readers.reading import File


def _exit_with_server() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def main() -> None:
    request = json.loads(sys.stdin.buffer.readline())
    threading.Thread(target=_exit_with_server, daemon=True).start()
    start_logging()
    log_context.set({"dataset": request["id"]})
    files = {role: File(Path(file["path"]), file["name"]) for role, file in request["files"].items()}
    destination = Path(request["destination"])
    try:
        if "simulation" in request:
            write_simulation(SimulationOptions.parse(request["simulation"]), destination)
        else:
            options = ReadOptions.parse(request["options"])
            sheets = [file for role, file in files.items() if role.startswith("samples")]
            import_matrix(files["matrix"], destination, sheets, files.get("annotations"), options)
    except Exception as error:
        print(json.dumps(explain_failure(error)[:4000]), flush=True)


if __name__ == "__main__":
    main()
