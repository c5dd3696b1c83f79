"""proto/gnmi.proto against the descriptors that pygnmi ships."""

import re

from google.protobuf.descriptor_pb2 import FieldDescriptorProto
from pygnmi.spec.v080 import gnmi_pb2

from harness.processes import ROOT

# Newer than pygnmi's copy. The agent only reads it to refuse it.
UNKNOWN_TO_PYGNMI = {("SetRequest", "union_replace")}


def declarations():
    """Each field and enum value of ours, with the names of what it is inside."""
    scope = []
    for line in (ROOT / "proto/gnmi.proto").read_text().splitlines():
        line = line.strip()
        if opening := re.fullmatch(r"(\w+) (\w+) \{", line):
            scope.append(opening.groups())
        elif line == "}":
            scope.pop()
        elif field := re.fullmatch(r"(?:(.+) )?(\w+) = (\d+);", line):
            yield [name for kind, name in scope if kind != "oneof"], *field.groups()


def type_of(field):
    named = field.message_type or field.enum_type
    if named and named.name == "KeyEntry":
        return "map<string, string>"
    name = named.name if named else FieldDescriptorProto.Type.Name(field.type)[5:].lower()
    return f"repeated {name}" if field.is_repeated else name


def test_every_field_has_the_standard_number_and_type():
    pool = gnmi_pb2.DESCRIPTOR.pool
    checked = 0
    for scope, type_, name, number in declarations():
        full_name = ".".join(["gnmi", *scope])
        if type_ is None:
            assert pool.FindEnumTypeByName(full_name).values_by_name[name].number == int(number)
        elif (scope[-1], name) not in UNKNOWN_TO_PYGNMI:
            field = pool.FindFieldByName(f"{full_name}.{name}")
            assert (field.number, type_of(field)) == (int(number), type_), field.full_name
        checked += 1
    assert checked > 70
