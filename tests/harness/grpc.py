"""gNMI 0.10 without a client's help. pygnmi's messages are those of 0.8, so these are Finsy's."""

import ast
import importlib.util
import json
from pathlib import Path
from types import SimpleNamespace

import grpc
from google.protobuf import any_pb2, descriptor_pb2, descriptor_pool, duration_pb2, message_factory
from pygnmi.create_gnmi_path import gnmi_path_generator


def published():
    """Importing Finsy's modules would put them in one pool with pygnmi's, where they clash."""
    pool = descriptor_pool.DescriptorPool()
    for module in (any_pb2, descriptor_pb2, duration_pb2):
        pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
    folder = Path(importlib.util.find_spec("finsy").origin).parent / "proto/gnmi1"
    for name in ["gnmi_ext_pb2.py", "gnmi_pb2.py"]:
        nodes = ast.walk(ast.parse((folder / name).read_text()))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        (call,) = [c for c in calls if getattr(c.func, "attr", "") == "AddSerializedFile"]
        pool.AddSerializedFile(call.args[0].value)
    return pool


POOL = published()
gnmi_pb2 = SimpleNamespace(
    **{
        name: message_factory.GetMessageClass(message)
        for name, message in POOL.FindFileByName("gnmi1/gnmi.proto").message_types_by_name.items()
    }
)


def to_path(text):
    return gnmi_pb2.Path.FromString(gnmi_path_generator(text).SerializeToString())


def names(response):
    return [update.path.elem[-1].name for update in response.update.update]


def until_sync(stream):
    found = []
    while not (response := next(stream)).sync_response:
        found += names(response)
    return found


class Grpc:
    """`identity` is the files of a client's key and certificate."""

    def __init__(self, address, login, ca, identity=(), options=()):
        pems = [Path(file).read_bytes() for file in (ca, *identity)]
        # Without a pool of its own, a channel may use another's connection.
        options = [("grpc.use_local_subchannel_pool", 1), *options]
        target = "{}:{}".format(*address)
        self.channel = grpc.secure_channel(target, grpc.ssl_channel_credentials(*pems), options)
        self.metadata = list(login.items())

    @classmethod
    def local(cls, socket):
        client = cls.__new__(cls)
        options = [("grpc.default_authority", "localhost")]
        client.channel, client.metadata = grpc.insecure_channel(f"unix:{socket}", options), []
        return client

    def __call__(self, name, request):
        service = "ebb.Configuration" if name in ("Rollback", "Export") else "gnmi.gNMI"
        kind = self.channel.stream_stream if name == "Subscribe" else self.channel.unary_unary
        response = getattr(gnmi_pb2, f"{name}Response".replace("ies", "y"), None)
        method = kind(
            f"/{service}/{name}",
            lambda message: message.SerializeToString(),
            response and response.FromString,
        )
        return method(request, metadata=self.metadata, timeout=60)

    def get(self, path, **fields):
        response = self("Get", gnmi_pb2.GetRequest(path=[to_path(path)], **fields))
        value = response.notification[0].update[0].val
        return json.loads(value.json_val or value.json_ietf_val)

    def set(self, update=None, replace=None, delete=(), **fields):
        def updates(values):
            return [
                {"path": to_path(path), "val": {"json_val": json.dumps(value).encode()}}
                for path, value in (values or {}).items()
            ]

        fields.update(update=updates(update), replace=updates(replace), delete=map(to_path, delete))
        return self("Set", gnmi_pb2.SetRequest(**fields))

    def subscribe(self, subscriptions, extension=(), **fields):
        fields["subscription"] = subscriptions
        request = gnmi_pb2.SubscribeRequest(subscribe=fields, extension=extension)
        return self("Subscribe", iter([request]))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.channel.close()
