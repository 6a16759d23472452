import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def sample_data():
    """The folder of real images, which are not ours to distribute."""
    folder = os.environ.get("CSSD_SAMPLE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set CSSD_SAMPLE_DATA to the folder of sample images")
    return Path(folder)
