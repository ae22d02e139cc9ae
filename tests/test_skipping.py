"""Which skips `.ci/run` lets pass."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.deployment import ROOT

READS_A_SAMPLE = "def test(sample_data): (sample_data / 'clicks.jsonl').read_bytes()"
LACKS_A_PROGRAM = "import pytest\ndef test(): pytest.skip('needs java')"


@pytest.mark.parametrize(
    ("test", "folder", "code", "said"),
    [
        (READS_A_SAMPLE, "absent", 0, "needs the real samples"),
        (READS_A_SAMPLE, ".", 1, "clicks.jsonl"),
        (LACKS_A_PROGRAM, "absent", 1, "all tests are required"),
    ],
    ids=["no folder", "no file", "no program"],
)
def test_only_the_lack_of_the_samples_folder_excuses_a_test(test, folder, code, said, tmp_path):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "test_one.py").write_text(test)
    variables = {
        "PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path]),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "SKETCHD_REQUIRE_ALL_TESTS": "1",
        "SKETCHD_SAMPLE_DATA": folder,
    }
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-ra"],
        cwd=tmp_path,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, said in done.stdout) == (code, True), done.stdout
