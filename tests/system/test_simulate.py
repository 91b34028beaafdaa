"""fairdisk simulate, as a user runs it."""

import json
from xml.etree import ElementTree

import pytest

from harness import ROOT, fairdisk, need, run

EXAMPLE = ROOT / "scenarios" / "zygaria-fig4.toml"


def test_tables_and_plot_say_that_they_are_simulated(tmp_path):
    plot = tmp_path / "shares.svg"
    text = fairdisk("simulate", EXAMPLE, "--plot", plot).stdout
    assert "Simulated, not measured" in text
    assert "20s to 30s: session3 starts" in text
    assert "Simulated, not measured" in "".join(ElementTree.parse(plot).getroot().itertext())


def test_options_stand_in_for_the_scenarios_policy_and_seed():
    result = json.loads(fairdisk("simulate", EXAMPLE, "--json", "--policy", "none", "--seed", "7").stdout)
    assert (result["simulated"], result["policy"], result["seed"]) == (True, "none", 7)
    assert result["phases"][2]["disks"]["session3"]["share_percent"] == pytest.approx(40, abs=2)


@pytest.mark.parametrize("option", [("--policy", "iocots"), ("--seed", "-1"), ("--plot", "/")])
def test_a_bad_option_is_wrong_usage(option):
    result = fairdisk("simulate", EXAMPLE, *option, check=False)
    assert (result.returncode, result.stdout) == (2, "")


def test_what_fio_records_is_replayed_at_its_pace(tmp_path):
    need("fio")
    run("fio", "--name=db", "--ioengine=null", "--size=400k", "--rw=randread", "--rate_iops=200",
        "--write_iolog=db.log", cwd=tmp_path)
    scenario = tmp_path / "replay.toml"
    scenario.write_text('duration = "60s"\n[disks.db]\n[loads.db]\niolog = "db.log"\n'
                        '[events.early]\nat = "250ms"\nslowdown = 1\n')
    phases = json.loads(fairdisk("simulate", scenario, "--json").stdout)["phases"]
    early, late = (round(p["total"]["iops"] * (p["end_seconds"] - p["start_seconds"])) for p in phases)
    assert early + late == 100
    assert late >= 40
