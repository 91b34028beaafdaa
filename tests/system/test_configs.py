"""Each config in configs/ is checked against a sparse file, never the device that it names."""

import re
import tomllib

import pytest

from harness import GIB, ROOT, fairdisk


@pytest.mark.parametrize("example", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.stem)
def test_example_passes_check(box, example):
    device = box.file("device.img", 1024 * GIB)
    text, paths = re.subn(r'^path = "[^"]*"', 'path = "device.img"', example.read_text(), flags=re.MULTILINE)
    assert paths == 1
    config = box.dir / example.name
    config.write_text(text)

    settings = tomllib.loads(fairdisk("check", config).stdout)
    assert settings["device"]["path"] == str(device)
    assert settings["disks"].keys() == tomllib.loads(text)["disks"].keys()
