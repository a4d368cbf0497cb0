"""The files of a book, sent as one body or as a form."""

from dataclasses import dataclass, field
from pickle import PickleBuffer
from typing import Any

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.io.files.sheets import InputFile, empty_file_error
from asian_pricer.io.reading import read_book
from asian_pricer.io.tables.file_tables import MOST_FILES
from asian_pricer.portfolio.book import Book
from asian_pricer.schema.book_request import FileOptions
from asian_pricer.schema.validation import parse, printable

_SETS = ("previous", "history", "scenarios")


@dataclass
class RawRequest:
    """The part of a request that a worker process needs."""

    data: bytes
    content_type: str
    query: dict[str, str]

    def __reduce_ex__(self, _: object) -> tuple[Any, ...]:
        return _rebuild_raw_request, (PickleBuffer(self.data), self.content_type, self.query)


def _rebuild_raw_request(data: Any, content_type: str, query: dict[str, str]) -> RawRequest:
    return RawRequest(bytes(data), content_type, query)


@dataclass
class Upload:
    options: FileOptions
    files: list[InputFile]
    more: dict[str, list[InputFile]] = field(default_factory=dict)  # by the name of their parts

    @classmethod
    def of(cls, sent: RawRequest) -> "Upload":
        """Sort what was sent into files and options.

        A form may hold the options too.
        """
        options: dict[str, Any] = dict(sent.query)
        data = sent.data
        kind, parameters = parse_options_header(sent.content_type)
        if kind.lower() != b"multipart/form-data":
            return cls(parse(FileOptions, options), [InputFile("", data)])
        sets: dict[str, list[InputFile]] = {name: [] for name in ("files", "market", *_SETS)}
        for name, source in _form_parts(data, parameters.get(b"boundary", b"")):
            if name in FileOptions.model_fields:
                options |= {name: source.content.decode(errors="replace")} if source.content else {}
            elif name not in sets:
                raise InvalidRequestError(
                    printable(name),
                    Message(
                        "unknown_name",
                        "name each part files, market, previous, history, scenarios or mapping, as with curl -F "
                        "files=@FILE",
                    ),
                )
            elif source.content:
                sets[name].append(source)
            elif source.name:  # with no name either, it is a form's field that was left blank
                raise empty_file_error(name, source.name)
        if not sets["files"]:
            raise InvalidRequestError(
                "files", Message("missing_field", "this field is required; add it, as with curl -F files=@FILE")
            )
        market = [file._replace(is_market=True) for file in sets["market"]]
        return cls(parse(FileOptions, options), sets["files"] + market, {name: sets[name] for name in _SETS})

    def book(self) -> Book:
        """Read the book that was sent."""
        return read_book(self.files, self.options, **self.more)


def _form_parts(data: bytes, boundary: bytes) -> list[tuple[str, InputFile]]:
    """Return the name and the file of each part of a form."""
    parts: list[tuple[bytearray, bytearray]] = []  # the headers and the content
    ended: list[bool] = []

    def begin() -> None:
        if len(parts) > MOST_FILES + len(FileOptions.model_fields):
            raise InvalidRequestError("files", Message("over_limit", "give at most {limit} files", limit=MOST_FILES))
        parts.append((bytearray(), bytearray()))

    callbacks: Any = {
        "on_part_begin": begin,
        "on_header_value": lambda chunk, start, end: parts[-1][0].extend(chunk[start:end]),
        "on_header_end": lambda: parts[-1][0].extend(b"\n"),
        "on_part_data": lambda chunk, start, end: parts[-1][1].extend(chunk[start:end]),
        "on_end": lambda: ended.append(True),
    }
    try:
        MultipartParser(boundary, callbacks).write(data)
    except FormParserError:
        ended.clear()
    if not ended:  # half a file would give half a total
        raise InvalidRequestError(
            "body", Message("unreadable_file", "this form is damaged or cut short; send it again")
        )
    named_parts = []
    for headers, content in parts:
        disposition = next((line for line in bytes(headers).split(b"\n") if line.lower().startswith(b"form-data")), b"")
        about = parse_options_header(disposition)[1]
        name, file = (about.get(key, b"").decode(errors="replace") for key in (b"name", b"filename"))
        named_parts.append((name, InputFile(file, bytes(content))))
    return named_parts
