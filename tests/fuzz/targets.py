"""Every target, by name, as a function that sets it up."""

from functools import partial

from tests.fuzz import files, kafka, parsers, protobuf, questions, records, stored

TARGETS = {
    "json": parsers.json_scanner,
    **{f"lines-{name}": partial(parsers.lines, name) for name in parsers.LINES},
    "times": parsers.times,
    "arithmetic": parsers.arithmetic,
    "matching": parsers.matching,
    "patterns": parsers.patterns,
    "file-records": parsers.file_records,
    "path-syntax": parsers.path_syntax,
    "numbers": records.numbers,
    "paths": records.paths,
    "derived": records.derived,
    "keys-and-headers": records.keys_and_headers,
    "events": records.events,
    "regex": records.regex_format,
    "envelopes": records.envelopes,
    **{name: partial(records.text_format, name) for name in records.TEXT_FORMATS},
    "avro": records.avro,
    "protobuf": protobuf.picker,
    "schema-framing": records.schema_framing,
    "record-batches": kafka.record_batches,
    "fetch-responses": kafka.fetch_responses,
    "parameters": questions.parameters,
    "remote-read": questions.remote_read,
    "config": files.config,
    "text-files": files.text_files,
    "checkpoint": stored.checkpoint,
    "checkpoint-1": stored.checkpoint_1,
    "pane": stored.pane,
    "manifest": stored.manifest,
    **{f"sketch-{name}": partial(stored.sketch, name) for name in stored.SKETCHES},
    **{f"bank-{name}": partial(stored.bank, name) for name in stored.BANKS},
}
