"""The wheel holds the whole source. The other tests use an editable install, which cannot show that."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCE_FOLDERS = ["orthohet", "flows", "sql", "cohorts"]


@pytest.mark.trial
def test_the_wheel_holds_each_tracked_source_file_and_no_other(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    listing = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True)
    tracked = listing.rstrip("\0").split("\0")
    for name in tracked:  # a copy, so that nothing left by an earlier build can stand in for a file
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--quiet"], cwd=tmp_path, check=True)

    [wheel] = (tmp_path / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    source = [name for name in tracked if name.split("/")[0] in SOURCE_FOLDERS]
    assert packed == {"orthohet/" + name.removeprefix("orthohet/") for name in source}
