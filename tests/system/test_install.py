"""What `cmake --install` and the Debian package deliver. tests/guest/units.sh boots the units."""

import gzip
import os
import shutil
import subprocess

import pytest

from harness import BUILD_DIR, FAIRDISK, ROOT, fairdisk, need, run, unix_uri, wait_until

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


def maps_of_children(pid):
    children = run("pgrep", "-P", pid).stdout.split()
    return "".join(open(f"/proc/{child}/maps").read() for child in children)


def test_a_moved_installation_serves_with_its_own_plugin(box, prefix):
    moved = shutil.copytree(prefix, box.dir / "moved", symlinks=True)
    (box.dir / "c.toml").write_text(CONFIG)
    daemon = box.spawn(moved / "bin/fairdisk", "serve", box.dir / "c.toml", stderr=subprocess.DEVNULL)
    wait_until((box.dir / "run/admin.sock").exists, "the daemon to start")
    client = box.connect(unix_uri(box.dir / "run/disks/db.sock"))
    client.pwrite(b"x" * 4096, 0)
    assert client.pread(4096, 0) == b"x" * 4096
    assert f"{moved}/" in maps_of_children(daemon.pid)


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
    assert offers("disk", "re") == ["remove", "resize"]
    assert offers("status", "--j") == ["--json"]
    assert offers("attach", "") == ["db", "web"]
    assert offers("set", "db", "wei") == ["weight="]
    assert offers("serve", "") == []
