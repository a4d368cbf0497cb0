"""From a request to what is stored of its job, and from that to its work."""

import hashlib
import json
from contextlib import suppress
from functools import partial
from typing import Any

from asian_pricer.engines.montecarlo.run_settings import resolve_basic_settings
from asian_pricer.engines.paths.backends import GpuElsewhereError
from asian_pricer.io.files.sheets import InputFile
from asian_pricer.io.reading import forbid_options, is_json
from asian_pricer.pricing import build_task
from asian_pricer.schema.json_input import load_json
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse
from service.analyses import ANALYSES, kind_of, run_analysis
from service.jobs.book_work import BookWork, book_parts
from service.jobs.price_work import PriceWork, price_parts
from service.jobs.store import Record, Store, Submission
from service.jobs.work import ONE_THREAD, UNKNOWN_SECONDS, Call, Work
from service.uploads import RawRequest, Upload


def prepare_submission(sent: RawRequest, kind: str | None, local: bool) -> Submission:
    """Read a job's request, and raise what can be known to be wrong before the work starts.

    `local` workers have this machine's back ends.
    """
    upload, data = Upload.of(sent), sent.data
    options, document, content = upload.options, None, data
    if upload.files[0].content is not data:  # a form's boundary differs from try to try
        sets = [
            [(file.name + "\0" * file.is_market, hashlib.sha256(file.content).hexdigest()) for file in file_set]
            for file_set in (upload.files, *upload.more.values())
        ]
        sets = sets if any(sets[2:]) else sets[:2]  # as a retry of an earlier release's job has them
        content = json.dumps(sets).encode()
    elif is_json(data) or kind not in (None, "book"):  # the same JSON in another order or spacing is the same request
        document = load_json(data, book=b'"trades"' in data)
        upload.files, content = [InputFile("", document)], json.dumps(document, sort_keys=True).encode()
    kind = kind or (kind_of(document) if isinstance(document, dict) else "book")
    named = options.model_dump_json(exclude_none=True) + (kind if kind in ANALYSES else "")
    digest = hashlib.sha256(named.encode() + content).hexdigest()
    if kind == "book":
        return Submission(kind, digest, book_parts(upload.book()))
    forbid_options(options, use="a book;")
    if kind in ANALYSES:
        parse(ANALYSES[kind].request, document)
        return Submission(kind, digest, {("request", 0): data})
    task = build_task(trade := parse(PriceRequest, document))
    if task.simulates and local:
        with suppress(GpuElsewhereError):
            resolve_basic_settings(task.period.asked)
    return Submission(kind, digest, price_parts(trade))


class _AnalysisWork(Work):
    """One call, which cannot be cut."""

    def __init__(self, store: Store, record: Record) -> None:
        super().__init__(store, record.id)
        run = partial(run_analysis, record.kind, store.read(record.id, "request") or b"", ONE_THREAD)
        self._calls = [Call(0, run, UNKNOWN_SECONDS)]

    def next_call(self) -> Call | None:
        return self._calls.pop() if self._calls else None

    def accept(self, call: Call, value: Any) -> None:
        self.result = value


def work_of(store: Store, record: Record, trade_seconds: float) -> Work:
    """Return the work of a stored job, by its kind."""
    if record.kind == "book":
        return BookWork(store, record.id, trade_seconds)
    return PriceWork(store, record.id) if record.kind == "price" else _AnalysisWork(store, record)
