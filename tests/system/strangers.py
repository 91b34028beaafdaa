"""NBD clients in processes of their own, since all connections of one process are one holder."""

import subprocess
import sys

PROGRAM = """
import sys, nbd
disk = nbd.NBD()
disk.set_strict_mode(0)
disk.connect_uri(sys.argv[1])
print(flush=True)
for line in sys.stdin:
    try:
        print(eval(line), flush=True)
    except nbd.Error as error:
        print(error.errno, flush=True)
"""


class Stranger:
    """Each request gives "None" or what it has read, or the name of an errno."""

    def __init__(self, box, uri):
        self.process = box.spawn(sys.executable, "-c", PROGRAM, uri, stdin=subprocess.PIPE,
                                 stdout=subprocess.PIPE, text=True, bufsize=1)
        assert self.process.stdout.readline() == "\n"

    def begin(self, expression):
        print(expression, file=self.process.stdin)

    def result(self):
        return self.process.stdout.readline().strip()

    def write(self, letter):
        self.begin(f"disk.pwrite(b'{letter}' * 512, 0)")
        return self.result()

    def read(self):
        self.begin("chr(disk.pread(512, 0)[0])")
        return self.result()

    def leave(self):
        self.process.stdin.close()
        self.process.wait()


def holder_of(box, daemon, name):
    stranger = Stranger(box, daemon.uri(name))
    assert stranger.write("h") == "None"
    return stranger
