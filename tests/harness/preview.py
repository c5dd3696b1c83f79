"""The service ebb.Maintenance, with its messages found by reflection, as a new client would."""

import json

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

MESSAGES = {}


def load_messages(client):
    stub = reflection_pb2_grpc.ServerReflectionStub(client.channel)
    question = reflection_pb2.ServerReflectionRequest(file_containing_symbol="ebb.Maintenance")
    (answer,) = stub.ServerReflectionInfo(iter([question]), metadata=client.metadata)
    (file,) = answer.file_descriptor_response.file_descriptor_proto
    pool = descriptor_pool.DescriptorPool()
    pool.Add(descriptor_pb2.FileDescriptorProto.FromString(file))
    for name in ["PreviewRequest", "PreviewResponse"]:
        MESSAGES[name] = message_factory.GetMessageClass(pool.FindMessageTypeByName(f"ebb.{name}"))


def preview(client, **fields):
    if not MESSAGES:
        load_messages(client)
    request, response = MESSAGES["PreviewRequest"], MESSAGES["PreviewResponse"]
    method = client.channel.unary_unary(
        "/ebb.Maintenance/Preview", request.SerializeToString, response.FromString
    )
    return json.loads(method(request(**fields), metadata=client.metadata, timeout=60).json)
