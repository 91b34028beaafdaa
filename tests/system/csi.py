"""A client of the CSI driver, which makes the calls of Kubernetes."""

import functools
import importlib.util
import tempfile
from pathlib import Path

import grpc
import pytest

from harness import BUILD_DIR, MIB, ROOT, need, need_fuse, need_root, run, wait_until

PROGRAM = BUILD_DIR / "fairdisk-csi"
WRITER, READER, MANY_NODES, ONE_POD = 1, 2, 5, 6


@functools.cache
def messages():
    with tempfile.TemporaryDirectory() as folder:
        run("protoc", f"-I{ROOT / 'csi'}", f"--python_out={folder}", "csi.proto")
        spec = importlib.util.spec_from_file_location("csi_pb2", Path(folder, "csi_pb2.py"))
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module


def capability(block=False, mode=WRITER, **mount):
    return {**({"block": {}} if block else {"mount": mount}), "access_mode": {"mode": mode}}


def claim(namespace, name):
    return {"csi.storage.k8s.io/pvc/namespace": namespace, "csi.storage.k8s.io/pvc/name": name}


class Driver:
    """With its daemon. Calls are methods: driver.DeleteVolume(volume_id="a")."""

    def __init__(self, box):
        if not PROGRAM.exists():
            pytest.skip("fairdisk-csi is not built")
        need("protoc", "mkfs.ext4")
        need_root()
        need_fuse()
        self.box = box
        self.kubelet = box.dir / "kubelet with spaces"
        self.kubelet.mkdir()
        self.daemon = box.serve({"listed": {"size": "16MiB"}},
                                device={"path": str(box.pool), "size": "768MiB"})
        self._log = box.new_log("csi")
        box.callback(self._take_down)
        self.start()

    def start(self):
        socket = self.box.dir / "csi.sock"
        with open(self._log, "a") as log:
            self.process = self.box.spawn(PROGRAM, "--endpoint", f"unix://{socket}", "--node-id", "node-1",
                                          env={"FAIRDISK_RUN_DIR": str(self.box.run_dir)}, stderr=log)
        wait_until(lambda: self._connect(socket), "the driver")

    def _connect(self, socket):
        self.channel = grpc.insecure_channel(f"unix:{socket}", [("grpc.use_local_subchannel_pool", 1)])
        return self.code(self.GetPluginInfo) == "OK"

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __getattr__(self, call):
        for service in messages().DESCRIPTOR.services_by_name.values():
            if method := service.methods_by_name.get(call):
                request, response = (getattr(messages(), each.name)
                                     for each in (method.input_type, method.output_type))
                stub = self.channel.unary_unary(f"/{service.full_name}/{call}", request.SerializeToString,
                                                response.FromString)
                return lambda **fields: stub(request(**fields), timeout=60)
        raise AttributeError(call)

    @staticmethod
    def code(call, *arguments, **fields):
        try:
            call(*arguments, **fields)
        except grpc.RpcError as error:
            return error.code().name
        return "OK"

    def create(self, name, size=16 * MIB, parameters=None, source=None, limit=0, **access):
        return self.CreateVolume(
            name=name, capacity_range={"required_bytes": size, "limit_bytes": limit}, parameters=parameters,
            volume_capabilities=[capability(**access)], volume_content_source=source).volume

    def staging(self, volume):
        return self.kubelet / f"staged-{volume}"

    def stage(self, volume, **access):
        self.staging(volume).mkdir(exist_ok=True)
        self.NodeStageVolume(volume_id=volume, staging_target_path=str(self.staging(volume)),
                             volume_capability=capability(**access))

    def publish(self, volume, pod="pod", readonly=False, **access):
        target = self.kubelet / f"{pod}-{volume}"
        self.NodePublishVolume(volume_id=volume, staging_target_path=str(self.staging(volume)),
                               readonly=readonly,
                               target_path=str(target), volume_capability=capability(**access))
        return target

    def mount(self, volume, **access):
        self.stage(volume, **access)
        return self.publish(volume, **access)

    def unpublish(self, volume, pod="pod"):
        self.NodeUnpublishVolume(volume_id=volume, target_path=str(self.kubelet / f"{pod}-{volume}"))

    def unstage(self, volume):
        self.NodeUnstageVolume(volume_id=volume, staging_target_path=str(self.staging(volume)))

    def unmount(self, volume):
        self.unpublish(volume)
        self.unstage(volume)

    def volumes(self):
        return [entry.volume.volume_id for entry in self.ListVolumes().entries]

    def mounts(self):
        targets = [line.split()[1].replace("\\040", " ")
                   for line in Path("/proc/self/mounts").read_text().splitlines()]
        return [target for target in targets if target.startswith(str(self.kubelet))]

    def _take_down(self):
        if self.daemon.process.poll() is not None:
            self.daemon.start()
        for target in reversed(self.mounts()):
            run("umount", target)
        self.daemon.command("stop", "--wait", "10s")
