"""Disks on TCP ports of loopback, with and without TLS."""

import secrets
import shutil
import socket

import nbd
import pytest

from harness import fairdisk, free_ports, need, on_both_servers, run, wait_until
from processes import Descendant, children

BLOCK = b"x" * 4096


def disk(port, **keys):
    return {"size": "16MiB", "tcp": port, **keys}


def new_key(box, name):
    (box.dir / name).write_text(f"tenant:{secrets.token_hex(32)}\n")
    (box.dir / name).chmod(0o600)
    return box.dir / name


def new_authority(box, name):
    """A directory with an authority, and a server's and a client's certificate that it has signed."""
    need("openssl")
    directory = box.dir / name
    directory.mkdir()
    signed = ("-CA", "ca-cert.pem", "-CAkey", "ca-key.pem", "-addext", "basicConstraints=CA:FALSE",
              "-addext", "subjectAltName=IP:127.0.0.1")
    for role in ("ca", "server", "client"):
        run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
            "-subj", f"/CN={role}", "-keyout", f"{role}-key.pem", "-out", f"{role}-cert.pem",
            *(() if role == "ca" else signed), cwd=directory)
    return directory


def connect(port, key=None, certificates=None, export="", negotiating=False):
    client = nbd.NBD()
    client.set_opt_mode(negotiating)
    client.set_export_name(export)
    client.set_tls(nbd.TLS_REQUIRE if key or certificates else nbd.TLS_DISABLE)
    if key:
        client.set_tls_username("tenant")
        client.set_tls_psk_file(str(key))
    if certificates:
        client.set_tls_certificates(str(certificates))
    client.connect_tcp("127.0.0.1", str(port))
    return client


def admitted(port, **credentials):
    try:
        client = connect(port, **credentials)
    except nbd.Error:
        return False
    client.pwrite(BLOCK, 0)
    assert client.pread(len(BLOCK), 0) == BLOCK
    return True


def listening(daemon):
    """The TCP addresses of the daemon, as ss prints them."""
    need("ss")
    lines = run("ss", "-Hltnp").stdout.splitlines()
    return {line.split()[3] for line in lines if f"pid={daemon.pid}," in line}


def change(daemon, name, *keys, **options):
    return fairdisk("set", "--run-dir", daemon.run_dir, name, *keys, **options)


@on_both_servers
def test_a_key_opens_its_own_disk_and_no_other(box):
    a, b = free_ports(2)
    key_a, key_b = new_key(box, "a.psk"), new_key(box, "b.psk")
    box.serve({"a": disk(a, tls_psk="a.psk"), "b": disk(b, tls_psk="b.psk", read_only=True)})
    assert admitted(a, key=key_a)
    assert not admitted(a, key=key_b)
    assert not admitted(a, key=new_key(box, "wrong.psk"))
    assert not admitted(a, key=key_a, export="b")
    assert not admitted(a)
    assert connect(b, key=key_b).is_read_only()

    old = shutil.copy(key_a, box.dir / "old.psk")
    assert admitted(a, key=new_key(box, "a.psk"))
    assert not admitted(a, key=old)
    key_a.unlink()
    assert not admitted(a) and not admitted(a, key=old)


@on_both_servers
def test_a_client_needs_a_certificate_from_the_disks_authority(box):
    [port] = free_ports(1)
    ours, theirs = new_authority(box, "ours"), new_authority(box, "theirs")
    box.serve({"a": disk(port, tls_certificates="ours")})
    assert admitted(port, certificates=ours)
    assert not admitted(port)

    shutil.copy(ours / "ca-cert.pem", theirs)  # so that it is not the client that refuses
    assert not admitted(port, certificates=theirs)
    for file in theirs.glob("client-*"):
        file.unlink()
    assert not admitted(port, certificates=theirs)


@on_both_servers
def test_ports_open_change_and_close_at_once(box):
    first, second = free_ports(2)
    daemon = box.serve()
    assert listening(daemon) == set()

    change(daemon, "a", f"tcp={first}", "insecure_tcp=true")
    assert listening(daemon) == {f"127.0.0.1:{first}"}
    assert admitted(first)
    key = new_key(box, "a.psk")
    change(daemon, "a", "insecure_tcp=false", f"tls_psk={key}")
    assert admitted(first, key=key) and not admitted(first)
    change(daemon, "a", f"tcp={second}")
    assert listening(daemon) == {f"127.0.0.1:{second}"}
    change(daemon, "a", "tcp=")
    assert listening(daemon) == set()


@on_both_servers
def test_two_disks_can_trade_ports(box):
    a, b = free_ports(2)
    daemon = box.serve({"a": disk(a, insecure_tcp=True), "b": disk(b, insecure_tcp=True)})
    box.config({"a": disk(b, insecure_tcp=True), "b": disk(a, insecure_tcp=True)})
    fairdisk("reload", "--run-dir", daemon.run_dir)
    assert admitted(b, export="a") and admitted(a, export="b")


@on_both_servers
def test_a_change_that_cannot_work_is_refused(box):
    [port] = free_ports(1)
    daemon = box.serve({"a": disk(port, insecure_tcp=True)})
    taken = box.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    for keys, reason in ((["insecure_tcp=false"], "TCP needs TLS"),
                         (["insecure_tcp=false", f"tls_psk={box.dir}/missing"], "No such file"),
                         ([f"tcp={taken}"], "Address already in use")):
        result = change(daemon, "a", *keys, check=False)
        assert result.returncode != 0 and reason in result.stderr
        assert admitted(port)


@pytest.mark.parametrize("text", ["", "tenant:5ec2e7\n", "5ec2e7" * 8, f"tenant:{'5ec2e7' * 8}\r\n"])
def test_check_refuses_a_useless_key_file_without_showing_it(box, text):
    (box.dir / "a.psk").write_text(text)
    result = fairdisk("check", box.config({"a": disk(10809, tls_psk="a.psk")}), check=False)
    assert result.returncode == 2
    assert "disks.a.tls_psk" in result.stderr and "5ec2e7" not in result.stderr


@on_both_servers
def test_a_client_outlives_the_engine_and_a_dead_ones_write_does_not(box):
    [port] = free_ports(1)
    key = new_key(box, "a.psk")
    daemon = box.serve({"a": disk(port, tls_psk="a.psk")})
    leaving = connect(port, key=key)
    [server] = [Descendant(box, pid) for pid in children(daemon.pid)]
    staying = connect(port, key=key)

    daemon.kill()
    leaving.aio_pwrite(nbd.Buffer.from_bytearray(bytearray(BLOCK)), 0)
    with socket.fromfd(leaving.aio_get_fd(), socket.AF_INET, socket.SOCK_STREAM) as connection:
        connection.shutdown(socket.SHUT_WR)  # all that the server sees of a close
    assert server.ends()
    daemon.start()
    assert staying.pread(len(BLOCK), 0) == bytes(len(BLOCK))
    assert admitted(port, key=key)


def test_unfinished_handshakes_are_cut_off_and_spare_the_others(box):
    [port] = free_ports(1)
    key = new_key(box, "a.psk")
    daemon = box.serve({"a": disk(port, tls_psk="a.psk")})
    idle = connect(port, key=key)
    asking = connect(port, key=key, negotiating=True)
    asking.opt_info()  # for which nbdkit opens the disk
    with socket.create_connection(("127.0.0.1", port), timeout=30) as silent:
        assert silent.makefile("rb").read().startswith(b"NBDMAGIC")
    wait_until(lambda: len(children(daemon.pid)) == 1, "the nbdkits of those two to end")
    idle.pwrite(BLOCK, 0)
    wait_until(lambda: "a on TCP: dropped a client" in daemon.log(), "the reason")
