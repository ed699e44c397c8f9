"""Where the repository and the public data are."""

import os
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("GEORISK_DATA", REPOSITORY.parent / "shared" / "data"))
