"""`fairdisk top`, in a pipe and in tmux. tests/cli/top_test.cc has the layout."""

import os
import shlex
import shutil
import signal

import pytest
from harness import BUILD_DIR, FAIRDISK, fairdisk, need, need_root, run, wait_until
from tenants import CAUSES, serve_under_load

NOBODY = 65534


class Terminal:
    """A shell in a tmux server of its own."""

    def __init__(self, box):
        need("tmux")
        self._socket = box.dir / "tmux.sock"
        environment = {"PATH": os.environ["PATH"], "LANG": "C.UTF-8", "FAIRDISK_RUN_DIR": str(box.run_dir)}
        self.tmux("-f", "/dev/null", "new-session", "-d", "-x", 100, "-y", 20, "dash", "-i", env=environment)
        box.callback(self.tmux, "kill-server")
        self._tty = self.tmux("display-message", "-p", "#{pane_tty}").strip()
        wait_until(lambda: self.text().strip(), "the prompt")  # tmux sets the modes only after it has forked
        self._modes = self._stty()

    def tmux(self, *arguments, **options):
        return run("tmux", "-u", "-S", self._socket, *arguments, **options).stdout

    def press(self, *keys):
        self.tmux("send-keys", *keys)

    def start_top(self, environment=""):
        self.press(f"{environment} {shlex.quote(str(FAIRDISK))} top --interval 100ms", "Enter")

    def text(self, *options):
        return self.tmux("capture-pane", "-p", *options)

    def shows(self, wanted, gone=False):
        wait_until(lambda: (wanted in self.text()) != gone, f"{wanted} to {'go' if gone else 'show'}")

    def is_given_back(self):
        wait_until(lambda: self._stty() == self._modes, "the terminal's modes")
        wait_until(lambda: self.tmux("display-message", "-p", "#{alternate_on} #{cursor_flag}") == "0 1\n",
                   "the first screen and the cursor")

    def _stty(self):
        return run("stty", "-g", "-F", self._tty).stdout


def test_a_pipe_gets_plain_frames_that_say_why_each_disk_waits(box):
    daemon = serve_under_load(box)
    text = fairdisk("top", "--count", 2, "--interval", "100ms", "--run-dir", box.run_dir, env={}).stdout
    first, second, _ = text.split("\n\n")
    assert text.isascii() and "\x1b" not in text and "vrate 100%" in first
    rows = {line.lstrip("|`- ").split()[0]: line.split()[-1] for line in second.splitlines()[3:]}
    assert rows == {"work/": "-", **{disk: cause or "-" for disk, cause in CAUSES.items()}}
    status = daemon.status()
    used = sum(disk["share_used_percent"] for disk in status["disks"])
    assert 0 < status["load_percent"] <= 100 and used == pytest.approx(status["load_percent"])


def test_it_ends_with_its_pipe(box):
    box.serve()
    top = box.spawn(FAIRDISK, "top", "--interval", "100ms", "--run-dir", box.run_dir, stdout=-1)
    top.stdout.readline()
    top.stdout.close()
    assert top.wait(timeout=30) == -signal.SIGPIPE


@pytest.mark.parametrize("options, code, remedy", [
    ([], 1, "--run-dir"), (["--interval", "1ms"], 2, "100ms"), (["--count", "0"], 2, "--count")])
def test_no_daemon_and_bad_options_are_refused(box, options, code, remedy):
    result = fairdisk("top", "--run-dir", box.run_dir, *options, check=False)
    assert (result.returncode, result.stdout) == (code, "") and remedy in result.stderr


def test_it_follows_keys_the_terminals_size_and_the_daemon(box):
    daemon = box.serve({f"disk{n:02}": {"size": "1MiB"} for n in range(40)})
    terminal = Terminal(box)
    terminal.start_top()
    terminal.shows("(40 idle)")
    assert "■" in terminal.text() and "\x1b[32m" in terminal.text("-e")
    terminal.press("i", "End")
    terminal.shows("26-40 of 40")
    terminal.tmux("resize-window", "-x", 40, "-y", 25)
    terminal.shows("21-40 of 40")
    terminal.shows("DEBT", gone=True)

    daemon.stop()
    terminal.shows("no daemon runs")
    daemon.start()
    terminal.shows("no daemon runs", gone=True)
    daemon.process.send_signal(signal.SIGSTOP)
    terminal.shows("waiting for the daemon")
    terminal.press("q")
    terminal.is_given_back()


def test_ctrl_z_and_ctrl_c_give_the_terminal_back_and_colour_can_be_refused(box):
    box.serve()
    terminal = Terminal(box)
    terminal.start_top("NO_COLOR=1 LANG=C")
    terminal.shows("# used")
    assert terminal.text().isascii() and "\x1b[32m" not in terminal.text("-e")
    terminal.press("C-z")
    terminal.shows("Stopped")
    terminal.is_given_back()
    terminal.press("fg", "Enter")
    terminal.shows("# used")
    terminal.press("C-c")
    terminal.is_given_back()


def test_a_user_without_root_can_watch_a_daemon_of_their_own(box):
    need_root()
    for name in ["fairdisk", "nbdkit-fairdisk-plugin.so"]:  # the build may lie where only root can go
        shutil.copy(BUILD_DIR / name, box.dir)
    os.chown(box.dir, NOBODY, NOBODY)
    program = box.dir / "fairdisk"
    user = {"user": NOBODY, "group": NOBODY, "extra_groups": [], "cwd": "/",
            "env": {"XDG_RUNTIME_DIR": str(box.dir / "session")}}
    run("mkdir", box.dir / "session", **user)
    box.spawn(program, "serve", box.config(run_dir=None), **user)
    wait_until(lambda: run(program, "status", check=False, **user).returncode == 0, "the daemon to start")
    assert "active 0 of 2" in run(program, "top", "--count", 1, **user).stdout
