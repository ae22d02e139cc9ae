"""A schema with every kind of Protobuf field, and the check of the picker against the library."""

import json
import struct
from functools import cache
from itertools import product

from google.protobuf import message_factory
from google.protobuf.descriptor import FieldDescriptor

from sketchd.records.formats.protobuf.descriptors import top_messages
from sketchd.records.formats.protobuf.library import LibraryReader
from sketchd.records.formats.protobuf.plan import Plan
from sketchd.records.formats.schemas import Schema
from sketchd.records.values import number_text
from streamsketch import Items

SCALARS = ["double", "float", "bool", "string", "bytes"]
SCALARS += map("".join, product(("int", "uint", "sint", "fixed", "sfixed"), ("32", "64")))
_SINGLE = "".join(f"{kind} a_{kind} = {n};" for n, kind in enumerate(SCALARS, 1))
_LISTS = "".join(f"repeated {kind} many_{kind} = {n};" for n, kind in enumerate(SCALARS, 1))
_OLD = """
    syntax = "proto2"; package old;
    enum Closed { FIVE = 5; ZERO = 0; MINUS = -1; }
    enum Plain { NONE = 0; SOME = 1; }
    message Old {
      required int32 needed = 1; optional string text = 2 [default = "x"];
      optional Closed closed = 3; repeated Closed closeds = 4 [packed = true];
      repeated int32 loose = 5; map<int32, Plain> plains = 6;
      optional group Part = 7 { optional int32 inside = 1; }
      oneof either { Closed this = 8; string that = 9; }
      extensions 10 to 15;
    }
    extend Old { optional Old again = 10; }"""
_EDITION = """
    edition = "2023"; package recent;
    message Recent {
      int32 tracked = 1; int32 untracked = 2 [features.field_presence = IMPLICIT];
      Recent delimited = 3 [features.message_encoding = DELIMITED];
      string unchecked = 4 [features.utf8_validation = NONE];
    }"""
_ROOT = f"""
    syntax = "proto3";
    import "old.proto"; import "new/recent.proto"; import "confluent/type/decimal.proto";
    import "google/protobuf/timestamp.proto"; import "google/protobuf/duration.proto";
    import "google/protobuf/struct.proto"; import "google/protobuf/wrappers.proto";
    import "google/protobuf/any.proto"; import "google/type/date.proto";
    enum Kind {{ option allow_alias = true; A = 0; B = 1; ALSO_B = 1; C = -3; }}
    message Everything {{
      Scalars scalars = 1; Lists lists = 2; Maps maps = 3; Known known = 4;
      old.Old old = 5; recent.Recent recent = 6; repeated Everything children = 7;
      optional int64 maybe = 8; Kind kind = 9; repeated Kind kinds = 10;
      oneof choice {{ string word = 11; Scalars thing = 12; sint32 number = 13; }}
      string far = 536870911;
      message Scalars {{ {_SINGLE} }}
      message Lists {{ {_LISTS} }}
    }}
    message Maps {{
      map<string, string> texts = 1; map<int64, Everything> things = 2; map<bool, Kind> flags = 3;
      map<sint32, double> reals = 4; map<fixed64, google.protobuf.Timestamp> times = 5;
    }}
    message Known {{
      google.protobuf.Timestamp at = 1; google.protobuf.Duration took = 2;
      google.protobuf.Struct loose = 3; google.protobuf.Value value = 4;
      google.protobuf.FloatValue single = 5; repeated google.protobuf.BytesValue blobs = 6;
      confluent.type.Decimal price = 7; google.protobuf.Any any = 8; google.type.Date day = 9;
      google.protobuf.NullValue nothing = 10;
    }}"""
SCHEMA = Schema("PROTOBUF", _ROOT, {"old.proto": _OLD, "new/recent.proto": _EDITION})
SOME_NAMES = {"scalars", "a_float", "a_string", "children", "word", "maps", "things", "old", "this"}


class EveryName:
    def __contains__(self, name):
        return True


@cache
def messages():
    return top_messages(SCHEMA)


def _values(text):
    """What a path could find: numbers keep their canonical text, and key order is lost."""

    def number(literal):
        return ("number", number_text(literal))

    return json.loads(text.decode(), parse_int=number, parse_float=number)


class Comparison:
    def __init__(self, wanted):
        self._plan, self._library = Plan(messages(), wanted), LibraryReader(messages(), wanted)

    def check(self, payloads, headers=None):
        """Whatever the picker accepts, the library must read alike. Returns what it declines."""
        headers = Items([b""] * len(payloads)) if headers is None else headers
        text, ends, declined = self._plan.follow(payloads, headers, 100)
        start = 0
        for row, end in enumerate(ends.tolist()):
            if end > start:
                [payload], [header] = payloads[row : row + 1], headers[row : row + 1]
                expected = _values(self._library.to_json(payload, header))
                assert _values(text[start:end].tobytes()) == expected, (payload, header)
            start = end
        return declined


def random_record(random):
    """An Everything with its message index, holding only what the picker should accept."""
    message = message_factory.GetMessageClass(messages()[0])()
    _fill(message, random, 4)
    return b"\0" + message.SerializePartialToString(deterministic=True)


def _fill(message, random, depth):
    message.SetInParent()
    match message.DESCRIPTOR.name:
        case "Timestamp":
            message.seconds = random.randint(-62135596800, 253402300799)
            message.nanos = random.choice([0, 5, 7000, 120_000_000])
            return
        case "Duration":
            message.FromNanoseconds(random.randint(-999, 999) * 10 ** random.randrange(14))
            return
        case "Decimal":
            message.value = random.randbytes(random.randrange(20))
            message.scale = random.randrange(31)
            return
    for field in message.DESCRIPTOR.fields:
        is_too_deep = depth == 0 and field.message_type
        if random.random() < 0.4 or field.type == FieldDescriptor.TYPE_GROUP or is_too_deep:
            continue
        held = getattr(message, field.name)
        for _ in range(random.randrange(3) if field.is_repeated else 1):
            if field.message_type and field.message_type.GetOptions().map_entry:
                key, value = field.message_type.fields
                if value.message_type:
                    _fill(held[_scalar(key, random)], random, depth - 1)
                else:
                    held[_scalar(key, random)] = _scalar(value, random)
            elif field.message_type:
                _fill(held.add() if field.is_repeated else held, random, depth - 1)
            elif field.is_repeated:
                held.append(_scalar(field, random))
            else:
                setattr(message, field.name, _scalar(field, random))


def _scalar(field, random):
    if field.enum_type:
        unnamed = [] if field.enum_type.is_closed else [77]
        return random.choice([*field.enum_type.values_by_number, *unnamed])
    if field.type == FieldDescriptor.TYPE_BYTES:
        return random.randbytes(random.randrange(5))
    match field.cpp_type:
        case FieldDescriptor.CPPTYPE_STRING:
            return random.choice(["", "plain and rather long", 'é"\\\n😀', "\0"])
        case FieldDescriptor.CPPTYPE_BOOL:
            return random.random() < 0.5
        case FieldDescriptor.CPPTYPE_DOUBLE | FieldDescriptor.CPPTYPE_FLOAT:
            return random.choice([0.1, -0.0, 19.99, random.uniform(-1e5, 1e5)])
    is_wide = field.cpp_type in (FieldDescriptor.CPPTYPE_INT64, FieldDescriptor.CPPTYPE_UINT64)
    is_signed = field.cpp_type in (FieldDescriptor.CPPTYPE_INT32, FieldDescriptor.CPPTYPE_INT64)
    size = 8 if is_wide else 4
    raw = random.choice([random.randbytes(size), b"\xff" * size, b"\x80".ljust(size, b"\0")])
    return int.from_bytes(raw, signed=is_signed)


def real_record(number, single):
    """A Scalars, named by its two indexes, with one double or float."""
    return b"\4\0\0" + (
        struct.pack("<Bf", 0x15, number) if single else struct.pack("<Bd", 9, number)
    )
