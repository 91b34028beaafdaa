"""The CSI driver, with a real daemon, devices and mounts."""

import errno
import os
import time
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest
import yaml

from csi import MANY_NODES, ONE_POD, READER, Driver, capability, claim
from harness import BUILD_DIR, GIB, MIB, ROOT, need, run, wait_until
from test_metrics import scrape
from test_snapshots import free_bytes, snapshots


@pytest.fixture
def driver(box):
    return Driver(box)


def usage(driver, volume, path):
    return driver.NodeGetVolumeStats(volume_id=volume, volume_path=str(path)).usage


@pytest.mark.parametrize("fs, size", [("ext4", 16 * MIB), ("xfs", 300 * MIB)])
def test_each_step_of_a_volumes_life_can_be_repeated(driver, fs, size):
    empty = driver.GetCapacity().available_capacity
    for _ in range(2):
        volume = driver.create("db", 16 * MIB, {"weight": "400"}, fs_type=fs)
        assert (volume.capacity_bytes,
                volume.accessible_topology[0]) == (size, driver.NodeGetInfo().accessible_topology)
        data = driver.mount("db", fs_type=fs, mount_flags=["noatime", "nodiscard"])
    assert driver.daemon.disk("db")["weight"] == 400
    assert driver.GetCapacity().available_capacity == empty - size
    assert len(driver.mounts()) == 2 and list(data.iterdir()) == []
    assert os.statvfs(data).f_flag & os.ST_NOATIME and "discard" not in run("findmnt", data).stdout
    (data / "file").write_text("kept")
    space, inodes = usage(driver, "db", data)
    assert size / 2 < space.total <= size and space.used > 0 and inodes.available > 0

    assert driver.code(driver.unstage, "db") == driver.code(driver.DeleteVolume,
                                                            volume_id="db") == "FAILED_PRECONDITION"
    for _ in range(2):
        driver.unmount("db")
    assert not data.exists() and driver.staging("db").is_dir() and driver.daemon.disk("db")["device"] is None
    for _ in range(2):
        data = driver.mount("db")
        assert (data / "file").read_text() == "kept"
        driver.unmount("db")
    for _ in range(2):
        driver.DeleteVolume(volume_id="db")
    assert driver.GetCapacity().available_capacity == empty


@pytest.mark.parametrize("block", [False, True])
def test_a_volume_grows_while_it_is_in_use(driver, block):
    driver.create("db", 300 * MIB, block=block, fs_type="xfs")  # ext4 would need CAP_SYS_RESOURCE
    path = driver.mount("db", block=block)

    def expand(size):
        return driver.NodeExpandVolume(volume_id="db", volume_path=str(path),
                                       capacity_range={"required_bytes": size})

    assert [expand(size).capacity_bytes for size in (500 * MIB, 500 * MIB, MIB)] == [500 * MIB] * 3
    assert usage(driver, "db", path)[0].total > 400 * MIB
    assert driver.code(expand, GIB) == "OUT_OF_RANGE"


def test_read_only_means_it_for_files_and_for_blocks(driver):
    driver.create("files")
    (driver.mount("files") / "file").write_text("shared")
    for pod, how in [("a", {"readonly": True}), ("b", {"mode": READER}), ("c", {"mount_flags": ["ro"]})]:
        data = driver.publish("files", pod, **how)
        assert (data / "file").read_text() == "shared"
        with pytest.raises(OSError) as caught:
            (data / "file").write_text("no")
        assert caught.value.errno == errno.EROFS
    assert driver.code(driver.publish, "files", "a") == "ALREADY_EXISTS"
    assert driver.code(driver.publish, "files", "d", mode=ONE_POD) == "FAILED_PRECONDITION"

    driver.create("raw", MIB, block=True)
    device = driver.mount("raw", block=True)
    device.write_bytes(b"written")
    assert driver.code(driver.publish, "raw", "a", True, block=True) == "FAILED_PRECONDITION"
    assert "is bound at" in driver.daemon.refusal("detach", "raw")
    driver.unpublish("raw")
    assert driver.publish("raw", readonly=True, block=True).read_bytes().startswith(b"written")
    with pytest.raises(PermissionError):
        device.write_bytes(b"no")
    number = driver.daemon.disk("raw")["device"]
    driver.unmount("raw")
    assert not os.path.exists(number) or run("blockdev", "--getro", number).stdout == "0\n"


def test_what_may_hold_data_is_never_formatted(driver):
    driver.create("was-raw", block=True)
    driver.create("was-staged-raw")
    driver.stage("was-staged-raw", block=True)
    driver.unstage("was-staged-raw")
    driver.create("damaged")
    driver.stage("damaged")
    driver.unstage("damaged")
    handle = driver.box.connect(driver.daemon.uri("damaged"))
    handle.zero(16 * MIB, 0)
    handle.shutdown()
    for volume in ["was-raw", "was-staged-raw", "damaged"]:
        assert driver.code(driver.stage, volume) == "INTERNAL"
        assert driver.daemon.disk(volume)["device"] is None
    assert driver.mounts() == []

    device = driver.daemon.command("attach", "damaged").stdout.strip()  # to mend it
    assert driver.code(driver.stage, "damaged") == "INTERNAL"
    assert driver.daemon.disk("damaged")["device"] == device
    driver.DeleteVolume(volume_id="damaged")


def test_a_stage_that_was_cut_short_is_finished(driver):
    driver.create("db")
    driver.stage("db")
    (driver.staging("db") / "data").rmdir()
    assert driver.mount("db").is_mount()


def test_a_block_volume_that_is_fenced_does_not_become_another(driver):
    for volume in "ab":
        driver.create(volume, block=True)
    first = driver.mount("a", block=True)
    driver.daemon.command("disk", "release", "a", "--force")
    assert driver.mount("b", block=True).is_block_device() and not first.is_block_device()
    for volume in "ab":
        driver.unmount(volume)


def test_after_a_reboot_a_pod_gets_its_volume_or_an_error(driver):
    for volume in ["db", "other"]:
        driver.create(volume)
    (driver.mount("db") / "file").write_text("kept")
    for target in reversed(driver.mounts()):
        run("umount", target)
    driver.daemon.command("stop")
    driver.daemon.process.wait()
    assert not driver.Probe().ready.value and driver.code(driver.publish, "db") == "UNAVAILABLE"
    driver.daemon.start()
    (driver.staging("db") / "data").mkdir()
    driver.stage("other")  # which may get the same device
    assert driver.code(driver.publish, "db") == driver.code(driver.publish, "db",
                                                            block=True) == "FAILED_PRECONDITION"
    assert driver.code(usage, driver, "db", driver.staging("db")) == "NOT_FOUND"
    assert driver.code(driver.NodePublishVolume, volume_id="db",
                       staging_target_path=str(driver.staging("other")),
                       target_path=str(driver.kubelet / "pod-db"),
                       volume_capability=capability()) == "FAILED_PRECONDITION"
    assert (driver.mount("db") / "file").read_text() == "kept"


def test_snapshots_and_clones(driver):
    driver.create("db")
    data = driver.mount("db")
    (data / "file").write_text("before")
    first, again = (driver.CreateSnapshot(source_volume_id="db", name="any name").snapshot for _ in range(2))
    assert first == again and first.ready_to_use and abs(first.creation_time.seconds - time.time()) < 60
    (data / "file").write_text("after")
    sources = {"restored": {"snapshot": {"snapshot_id": first.snapshot_id}},
               "clone": {"volume": {"volume_id": "db"}}}
    for name, source in sources.items():
        assert driver.code(driver.create, name, 0, source=source, limit=8 * MIB) == "OUT_OF_RANGE"
        assert driver.create(name, 32 * MIB, source=source).HasField("content_source")
        assert driver.code(driver.create, name, 32 * MIB) == "ALREADY_EXISTS"
    assert [(driver.mount(name) / "file").read_text() for name in sources] == ["before", "after"]
    assert driver.code(driver.CreateSnapshot, source_volume_id="clone", name="any name") == "ALREADY_EXISTS"
    assert [entry.snapshot for entry in driver.ListSnapshots(source_volume_id="db").entries] == [first]

    driver.unmount("db")
    assert driver.code(driver.DeleteVolume, volume_id="db") == "FAILED_PRECONDITION"
    for _ in range(2):
        driver.DeleteSnapshot(snapshot_id=first.snapshot_id)
    driver.DeleteVolume(volume_id="db")
    for name, source in sources.items():
        assert driver.create(name, 32 * MIB, source=source).volume_id == name
        assert driver.code(driver.create, "late", source=source) == "NOT_FOUND"
    assert snapshots(driver.daemon) == {}


def test_refusals_have_the_specifications_codes_and_make_nothing(driver):
    driver.create("db", parameters={"reserve": "60%"})
    for code, arguments in [
            ("INVALID_ARGUMENT", {"name": ""}), ("INVALID_ARGUMENT", {"mode": MANY_NODES}),
            ("INVALID_ARGUMENT", {"fs_type": "vfat"}), ("INVALID_ARGUMENT", {"size": -1}),
            *(("INVALID_ARGUMENT", {"parameters": {key: value}, "fs_type": "ext4"}) for key, value in [
                ("wieght", "1"), ("weight", "0"), ("owner", "0"), ("from", "listed@s"), ("fs", "xfs"),
                ("group", "none"), ("group", "${pvc.namespace}")]),
            ("OUT_OF_RANGE", {"size": MIB, "limit": MIB}), ("RESOURCE_EXHAUSTED", {"size": GIB}),
            ("RESOURCE_EXHAUSTED", {"parameters": {"reserve": "60%"}}),
            ("ALREADY_EXISTS", {"name": "listed"}),
            ("ALREADY_EXISTS", {"name": "db"}),
            ("ALREADY_EXISTS", {"name": "db", "size": 32 * MIB, "parameters": {"reserve": "60%"}})]:
        assert driver.code(driver.create, **{"name": "new", **arguments}) == code, arguments
    elsewhere = {"segments": {key: "node-2" for key in driver.NodeGetInfo().accessible_topology.segments}}
    assert driver.GetCapacity(accessible_topology=elsewhere).available_capacity == 0
    assert driver.code(driver.CreateVolume, name="new", volume_capabilities=[capability()],
                       accessibility_requirements={"requisite": [elsewhere]}) == "RESOURCE_EXHAUSTED"
    assert [driver.GetCapacity(parameters={"reserve": share}).available_capacity > 0
            for share in ["40%", "41%"]] == [True, False]
    assert driver.GetCapacity(parameters={"thin": "true"}).maximum_volume_size.value > 1000 * GIB
    assert driver.code(driver.DeleteVolume, volume_id="listed") == "FAILED_PRECONDITION"
    assert driver.code(driver.stage, "gone") == driver.code(driver.unpublish, "..") == "NOT_FOUND"
    assert driver.code(driver.stage, "db", fs_type="xfs") == "FAILED_PRECONDITION"
    assert driver.code(driver.stage, "db", mount_flags=["bind"]) == "INTERNAL"
    assert driver.volumes() == ["db"] and driver.mounts() == []


def test_any_name_will_do_and_lists_have_pages(driver):
    names = ["../up", "a b", "x" * 128, "größe", "-rf", "a@b", "plain"]
    ids = sorted(driver.create(name, MIB, block=True).volume_id for name in names)
    found, page = [], driver.ListVolumes(max_entries=3)
    while found.extend(entry.volume.volume_id for entry in page.entries) or page.next_token:
        driver.DeleteVolume(volume_id=found[-1])
        page = driver.ListVolumes(max_entries=3, starting_token=page.next_token)
    assert found == ids and len(set(ids)) == len(names)
    assert driver.code(driver.ListVolumes, starting_token="3") == "ABORTED"


def test_a_namespaces_volumes_share_a_group_and_are_found_by_their_claims(driver):
    def groups():
        return {group["name"]: group["weight"] for group in driver.daemon.status()["groups"]}

    for volume, namespace, name in [("a", "red", "data"), ("b", "red", "log"), ("c", "blue", "data")]:
        driver.create(volume, parameters={"group": "${pvc.namespace}", **claim(namespace, name)})
    driver.daemon.command("set", "blue", "weight=300")
    driver.daemon.command("set", "log", "weight=7")
    driver.daemon.command("set", "red/data", "weight=8")
    assert "red/data" in driver.daemon.refusal("set", "data", "weight=9", status=2)
    driver.daemon.restart()
    assert [(driver.daemon.disk(each)["group"], driver.daemon.disk(each)["weight"]) for each in "abc"] == [
        ("red", 8), ("red", 7), ("blue", 100)]
    metrics = scrape(driver.daemon)
    assert 'fairdisk_disk_weight{disk="b",namespace="red",persistentvolumeclaim="log"} 7' in metrics
    driver.DeleteVolume(volume_id="a")
    assert groups() == {"red": 100, "blue": 300}
    for volume in "bc":
        driver.DeleteVolume(volume_id=volume)
    assert groups() == {"blue": 300}


def life_of(driver, name):
    """The calls for a volume, its snapshot and its clone, in order."""
    def delete_snapshots():
        for entry in driver.ListSnapshots(source_volume_id=name).entries:
            driver.DeleteSnapshot(snapshot_id=entry.snapshot.snapshot_id)

    return [lambda: driver.create(name), lambda: driver.stage(name),
            lambda: (driver.publish(name) / "file").write_text(name),
            lambda: driver.CreateSnapshot(source_volume_id=name, name=name),
            lambda: driver.create(f"{name}-clone", source={"volume": {"volume_id": name}}),
            lambda: driver.unpublish(name), lambda: driver.unstage(name), delete_snapshots,
            lambda: driver.DeleteVolume(volume_id=name),
            lambda: driver.DeleteVolume(volume_id=f"{name}-clone")]


def repeat(driver, call):
    """As Kubernetes does."""
    def has_ended():
        code = driver.code(call)
        assert code in ("OK", "ABORTED", "UNAVAILABLE", "FAILED_PRECONDITION")
        return code == "OK"

    wait_until(has_ended, "the call to succeed")


def assert_nothing_is_left(driver, empty):
    assert (driver.volumes(), driver.mounts(), snapshots(driver.daemon)) == ([], [], {})
    assert free_bytes(driver.daemon) == empty


@pytest.mark.parametrize("victim", ["driver", "daemon"])
def test_a_kill_during_any_call_leaks_nothing(driver, victim):
    empty, random = free_bytes(driver.daemon), Random(1)
    process = driver if victim == "driver" else driver.daemon
    with ThreadPoolExecutor() as pool:
        for call in [*life_of(driver, "a"), *life_of(driver, "b")]:
            cut = pool.submit(driver.code, call)
            time.sleep(random.choice([0.002, 0.01, 0.04]) * random.random())
            process.kill()
            process.start()
            cut.result()
            repeat(driver, call)
    assert_nothing_is_left(driver, empty)


def test_calls_are_safe_beside_their_repeats_and_others(driver):
    def live(name):
        for call in life_of(driver, name):
            with ThreadPoolExecutor() as pool:
                list(pool.map(repeat, [driver] * 3, [call] * 3))

    empty = free_bytes(driver.daemon)
    with ThreadPoolExecutor() as pool:
        list(pool.map(live, "abcd"))
    assert_nothing_is_left(driver, empty)


def test_the_manifests_name_the_driver_and_its_classes_work(driver):
    objects = [each for file in (ROOT / "csi").glob("*/*.yaml")
               for each in yaml.safe_load_all(file.read_text())]
    name = driver.GetPluginInfo().name
    assert [each["metadata"]["name"] for each in objects if each["kind"] == "CSIDriver"] == [name]
    classes = [each for each in objects if each["kind"] == "StorageClass"]
    for each in classes:
        assert each["provisioner"] == name
        driver.create(each["metadata"]["name"], parameters={**each["parameters"], **claim("team", "data")})
    assert len(driver.volumes()) == len(classes) > 0


def test_the_driver_has_a_package_of_its_own(box):
    need("cpack", "dpkg-shlibdeps")
    run("cpack", "--config", BUILD_DIR / "CPackCsiConfig.cmake", "-B", box.dir)
    (package,) = box.dir.glob("fairdisk-csi_*.deb")
    assert "libgrpc" in run("dpkg-deb", "--field", package, "Depends").stdout
    files = [line.split()[-1] for line in run("dpkg-deb", "--contents", package).stdout.splitlines()]
    assert [file for file in files if "/bin/f" in file] == ["./usr/bin/fairdisk-csi"]
