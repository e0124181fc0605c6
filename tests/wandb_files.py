"""Read an offline W&B run back: protobuf records in LevelDB's log framing."""

import json
import struct
from collections import defaultdict
from types import SimpleNamespace

from wandb.proto.wandb_internal_pb2 import Record

BLOCK, HEADER = 32768, 7


def records(path):
    data, at, pending = path.read_bytes(), HEADER, b""
    while at + HEADER <= len(data):
        if BLOCK - at % BLOCK < HEADER:
            at += BLOCK - at % BLOCK
            continue
        _, length, kind = struct.unpack_from("<IHB", data, at)
        pending += data[at + HEADER : at + HEADER + length]
        at += HEADER + length
        if kind in (1, 4):  # a whole record, or the last piece of one
            yield Record.FromString(pending)
            pending = b""


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def read_run(path):
    kinds = defaultdict(list)
    for record in records(path):
        kind = record.WhichOneof("record_type")
        kinds[kind].append(getattr(record, kind))
    return SimpleNamespace(
        group=kinds["run"][0].run_group,
        job_type=kinds["run"][0].job_type,
        config=values(kinds["run"][0].config.update),
        history=[values(row.item) for row in kinds["history"]],
        summary={k: v for update in kinds["summary"] for k, v in values(update.update).items()},
        axes={metric.name or metric.glob_name: metric.step_metric for metric in kinds["metric"]},
        artifacts=[artifact.type for artifact in kinds["artifact"]],
    )
