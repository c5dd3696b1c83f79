"""What reflection says of our protobufs, against the published descriptors."""

import grpc
import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from grpc_reflection.v1alpha import reflection_pb2

from harness.grpc import POOL
from harness.lab import refusal


def reflect(raw, version="v1alpha", **question):
    """The two versions have the same messages."""
    method = raw.channel.stream_stream(
        f"/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo",
        reflection_pb2.ServerReflectionRequest.SerializeToString,
        reflection_pb2.ServerReflectionResponse.FromString,
    )
    request = reflection_pb2.ServerReflectionRequest(**question)
    return next(method(iter([request]), metadata=raw.metadata))


@pytest.mark.parametrize("version", ["v1", "v1alpha"])
def test_reflection_lists_the_services_to_a_user(lab, raw, version):
    services = reflect(raw, version, list_services="").list_services_response.service
    assert {"gnmi.gNMI", "ebb.Configuration"} <= {service.name for service in services}
    with lab.grpc("r2", {}) as stranger:
        code, _ = refusal(reflect, stranger, version, list_services="")
    assert code == grpc.StatusCode.UNAUTHENTICATED


def declarations(scope, messages, enums):
    for enum in enums:
        yield from ((f"{scope}.{enum.name}.{value.name}", value.number) for value in enum.value)
    for message in messages:
        name = f"{scope}.{message.name}"
        for field in message.field:
            yield f"{name}.{field.name}", field.number, field.type, field.type_name, field.label
        yield from declarations(name, message.nested_type, message.enum_type)


@pytest.mark.parametrize(("name", "least"), [("gnmi.proto", 70), ("gnmi_ext.proto", 14)])
def test_every_field_has_the_standard_number_and_type(raw, name, least):
    ours = reflect(raw, file_by_filename=name).file_descriptor_response.file_descriptor_proto[0]
    theirs = POOL.FindFileByName(f"gnmi1/{name}").serialized_pb
    files = map(FileDescriptorProto.FromString, (ours, theirs))
    ours, theirs = (set(declarations(f.package, f.message_type, f.enum_type)) for f in files)
    assert ours <= theirs and len(ours) > least
