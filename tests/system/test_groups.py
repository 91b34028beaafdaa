"""Groups that are made and removed live."""


def groups(daemon):
    return {group["name"]: (group["parent"], group["weight"]) for group in daemon.status()["groups"]}


def test_a_live_group_lasts_until_it_is_removed(box):
    daemon = box.serve(groups={"work": {}})
    daemon.command("group", "create", "team", "weight=200", "parent=work", "limit_iops=5000")
    daemon.command("group", "create", "inner", "parent=team")
    daemon.command("set", "a", "group=inner")
    daemon.command("set", "inner", "weight=7")
    for restart in [lambda: daemon.command("reload"), daemon.restart]:
        restart()
        assert groups(daemon) == {"work": (None, 100), "team": ("work", 200), "inner": ("team", 7)}
        assert daemon.disk("a")["group"] == "inner"

    for words, status, why in [
            ("group create team", 2, "already"), ("group create a", 2, "already"),
            ("disk create team --size 1MiB", 2, "already"), ("group create new parent=none", 2, "no group"),
            ("group create new parent=new", 2, "inside itself"), ("group create new size=1MiB", 2, "size"),
            ("group create .removed", 2, "valid name"), ("set work parent=inner", 2, "inside itself"),
            ("group remove work", 2, "remove it there"), ("group remove none", 2, "no group"),
            ("group remove team", 1, "not empty"), ("group remove inner", 1, "not empty")]:
        assert why in daemon.refusal(*words.split(), status=status), words

    daemon.command("set", "a", "group=")
    for group in ["inner", "team"]:
        daemon.command("group", "remove", group)
    assert groups(daemon) == groups(daemon.restart()) == {"work": (None, 100)}


def test_a_live_group_becomes_the_files_once_that_lists_it(box):
    daemon = box.serve()
    daemon.command("group", "create", "team", "weight=200")
    box.config({"team": {"size": "1MiB"}, "a": {"size": "32MiB"}, "b": {"size": "32MiB"}})
    assert "created live" in daemon.refusal("reload", status=2)
    for tables, expected in [({"team": {"weight": 50}}, {"team": (None, 50)}), ({}, {})]:
        box.config(groups=tables)
        daemon.command("reload")
        assert groups(daemon) == expected


def test_a_live_group_stays_under_a_limit_that_the_file_renames(box):
    daemon = box.serve(groups={"gold": {"limit_iops": 5000}})
    daemon.command("group", "create", "team", "parent=gold")
    daemon.command("set", "a", "group=team")
    box.config(groups={"platinum": {"limit_iops": 5000}})
    daemon.command("reload")
    assert groups(daemon)["team"] == groups(daemon.restart())["team"] == ("gold", 100)
