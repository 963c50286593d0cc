import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The real data and reference results, which cannot be redistributed."""
    folder = Path(os.environ.get("SPACETIME_SIR_SHARED") or Path(__file__).resolve().parents[2] / "shared")
    if not ((folder / "data").is_dir() and (folder / "reference").is_dir()):
        reason = "needs real data: set SPACETIME_SIR_SHARED to the folder that holds data/ and reference/"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
