"""What `cmake --install` and the Debian package deliver. tests/guest/units.sh boots the units."""

import gzip
import os
import shutil
import subprocess

import pytest

from harness import BUILD_DIR, FAIRDISK, ROOT, fairdisk, need, run, unix_uri, wait_until
from processes import memory_map, of_each_child

CONFIG = """
run_dir = "run"
[device]
path = "pool.img"
size = "256MiB"
[control]
policy = "none"
[disks.db]
size = "16MiB"
"""


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    directory = tmp_path_factory.mktemp("install") / "any prefix"
    run("cmake", "--install", BUILD_DIR, "--prefix", directory)
    return directory


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    need("cpack", "dpkg-shlibdeps")
    directory = tmp_path_factory.mktemp("package")
    run("cpack", "-G", "DEB", "--config", BUILD_DIR / "CPackConfig.cmake", "-B", directory, timeout=300)
    (file,) = directory.glob("*.deb")
    return file


def test_a_moved_installation_serves_with_its_own_plugin(box, prefix):
    moved = shutil.copytree(prefix, box.dir / "moved", symlinks=True)
    (box.dir / "c.toml").write_text(CONFIG)
    daemon = box.spawn(moved / "bin/fairdisk", "serve", box.dir / "c.toml", stderr=subprocess.DEVNULL)
    wait_until((box.dir / "run/admin.sock").exists, "the daemon to start")
    client = box.connect(unix_uri(box.dir / "run/disks/db.sock"))
    client.pwrite(b"x" * 4096, 0)
    assert client.pread(4096, 0) == b"x" * 4096
    assert f"{moved}/" in "".join(of_each_child(daemon.pid, memory_map).values())


def test_a_cost_model_compiles_against_the_installed_header(prefix):
    run("cc", "-fsyntax-only", "-I", prefix / "include", "-xc", "-", input="#include <fairdisk/cost_model.h>")


def test_systemd_accepts_the_units_and_what_the_generator_adds(prefix, tmp_path):
    need("systemd-analyze", "man")
    config = tmp_path / "c.toml"
    config.write_text(CONFIG.replace('"run"', '"100% \\"run\\""'))
    fairdisk("generate-units", config, tmp_path / "generated")
    units = f"{tmp_path}/generated:{prefix}/lib/systemd/system:"
    result = run("systemd-analyze", "verify", "fairdisk.service", "fairdisk-shutdown.service", check=False,
                 env={**os.environ, "SYSTEMD_UNIT_PATH": units, "MANPATH": str(prefix / "share/man")})
    assert result.returncode == 0 and "fairdisk" not in result.stdout + result.stderr, result


@pytest.mark.parametrize("path, line", [
    ("/dev/disk/by-id/nvme-a_1", r"After=dev-disk-by\x2did-nvme\x2da_1.device"),
    ("/srv/my 100%/pool.img", 'RequiresMountsFor="/srv/my 100%%/pool.img"'),
])
def test_the_service_waits_for_its_pool(tmp_path, path, line):
    (tmp_path / "c.toml").write_text(CONFIG.replace("pool.img", path))
    fairdisk("generate-units", tmp_path / "c.toml", tmp_path)
    assert line in (tmp_path / "fairdisk.service.d/50-config.conf").read_text().splitlines()


def mounts_awaited(directory, config, fstab=""):
    (directory / "c.toml").write_text('device.path = "/pool.img"\n' + config)
    (directory / "fstab").write_text(fstab)
    run(FAIRDISK, "generate-units", directory / "c.toml", directory,
        env={**os.environ, "LIBMOUNT_FSTAB": str(directory / "fstab")})
    lines = (directory / "fairdisk.service.d/50-config.conf").read_text().splitlines()
    return [line.split('"')[1] for line in lines if line.startswith("RequiresMountsFor=")]


def test_the_generator_needs_no_other_file_and_no_user(tmp_path):
    config = 'hwdb.file = "not-mounted-yet"\ndisks.db = {size = "1MiB", owner = "not-known-yet"}'
    assert mounts_awaited(tmp_path, config) == ["/pool.img"]


@pytest.mark.parametrize("config", [
    'run_dir = "/data/x"', 'model.plugin = "/data/x"', 'hwdb = "/data/x"', 'hwdb.file = "/data/x"',
    'fuse.mount = "/data/files"', 'docker = {enable = true, socket = "/data/x"}',
    'disks.db.tls_psk = "/data/x"', 'disks.db.tls_certificates = "/data/x"',
])
def test_the_service_waits_for_the_file_systems_of_other_paths(tmp_path, config):
    fstab = "".join(f"UUID=1 {point} ext4 defaults 0 2\n" for point in ("/", "/data", "/dat", "/data/files"))
    assert mounts_awaited(tmp_path, config, fstab) == ["/pool.img", "/data"]


@pytest.mark.parametrize("line", [
    "/dev/fairdisk/db /data ext4 defaults",
    "LABEL=db /data ext4 x-systemd.requires=fairdisk-attach@db.service",
    "/srv/db/part /data none bind", "/srv/db/image /data ext4 loop", "server:/data /data nfs defaults",
    "/dev/sdz /data ext4 _netdev",
])
def test_the_service_never_waits_for_what_may_wait_for_it(tmp_path, line):
    fstab = f"{line} 0 0\nUUID=1 /data/keys ext4 defaults 0 2\n"
    assert mounts_awaited(tmp_path, 'disks.db.tls_psk = "/data/keys/db"', fstab) == ["/pool.img"]


def prepare_removal(directory, run_dir, command=f'exec "{FAIRDISK}" "$@"'):
    """Runs prerm as if the unit were stopped."""
    systemctl = f'[ "$1" = show ] && echo "FAIRDISK_RUN_DIR={run_dir}"'
    for name, script in {"systemctl": systemctl, "deb-systemd-invoke": "", "fairdisk": command}.items():
        (directory / name).write_text(f"#!/bin/sh\n{script}\n")
        (directory / name).chmod(0o755)
    return run("sh", ROOT / "packaging/debian/prerm", "remove", check=False,
               env={**os.environ, "PATH": f"{directory}:{os.environ['PATH']}"}).returncode


def test_removal_goes_ahead_if_nothing_ever_ran(tmp_path):
    assert prepare_removal(tmp_path, tmp_path / "run") == 0


def test_removal_depends_on_a_full_stop_even_if_the_unit_is_stopped(box, tmp_path):
    daemon = box.serve()
    daemon.kill()
    assert prepare_removal(tmp_path, daemon.run_dir, command="exit 1") == 1
    assert prepare_removal(tmp_path, daemon.run_dir) == 0


@pytest.mark.parametrize("words", [("check",), ("top", "--count", "2", "--run-dir"), ("reload",)])
def test_an_error_cannot_steer_the_terminal(tmp_path, words):
    complaint = run(FAIRDISK, *words, tmp_path / "\x1b[2J\u009b\u00a9\nx", check=False).stderr
    assert "\\x1b[2J\\u009b\u00a9" in complaint and not {"\x1b", "\u009b"} & set(complaint)
    assert all(line.startswith(("fairdisk: ", "  ")) for line in complaint.splitlines())


def test_man_pages_describe_commands_and_keys(prefix):
    def page(name):
        return gzip.decompress((prefix / "share/man" / name).read_bytes()).decode()

    assert "fairdisk disk resize" in page("man1/fairdisk.1.gz")
    assert "device.path" in page("man5/fairdisk.toml.5.gz")


def test_lintian_finds_no_error(package):
    need("lintian")
    run("lintian", "--fail-on", "error", package, timeout=300)


def test_the_package_puts_the_plugin_where_nbdkit_looks(package, tmp_path):
    run("dpkg-deb", "--extract", package, tmp_path)
    settings = dict(line.split("=", 1) for line in run("nbdkit", "--dump-config").stdout.splitlines())
    plugin = f"{tmp_path}{settings['plugindir']}/nbdkit-fairdisk-plugin.so"
    assert "name=fairdisk" in run("nbdkit", plugin, "--dump-plugin").stdout
    assert "liburing2" in run("dpkg-deb", "--field", package, "Depends").stdout


def test_bash_completes_commands_options_disks_and_keys(box):
    daemon = box.serve(disks={"db": {"size": "16MiB"}, "web": {"size": "16MiB"}})

    def offers(*words):
        script = ('source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); compopt() { :; }; _fairdisk "$1";'
                  'echo "${COMPREPLY[@]}"')
        return run("bash", "-c", script, ROOT / "packaging/completion/fairdisk.bash", FAIRDISK, *words,
                   env={**os.environ, "FAIRDISK_RUN_DIR": str(daemon.run_dir)}).stdout.split()

    assert offers("st") == ["status", "stop"]
    assert offers("disk", "re") == ["release", "remove", "rename", "resize"]
    assert offers("status", "--j") == ["--json"]
    for name in ("$(true)", "a b", "-x", "\x1b[2J"):
        (daemon.run_dir / f"disks/{name}.sock").touch()
    assert offers("attach", "") == ["db", "web"]
    assert offers("set", "db", "wei") == ["weight="]
    assert offers("serve", "") == []
